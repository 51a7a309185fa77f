import * as cheerio from "cheerio";
import { batch } from "millrace";
import { z } from "zod";
import { Product } from "./product.mts";

const [product] = await batch<string>()
  .stage((html: string) => {
    const $ = cheerio.load(html);
    const name = z.string().trim().parse($("h1").text());
    return Product.parse({ name, price: $(".price").text() });
  }, 2)
  .values(['<h1> Wheel </h1><p class="price">12</p>']);
console.log(JSON.stringify(product));
