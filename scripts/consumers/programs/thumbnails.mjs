import { batch } from "millrace";
import sharp from "sharp";

const create = { width: 64, height: 48, channels: 3, background: "red" };
const photo = await sharp({ create }).png().toBuffer();

const [thumbnail] = await batch()
  .stage((image) => sharp(image).resize(16).webp().toBuffer(), 2)
  .values([photo]);
const { format, width, height } = await sharp(thumbnail).metadata();
console.log(format, `${width}x${height}`);
