/** Bytes to text: the one place that knows of encodings, byte-order marks and line ends. */
import { Buffer, isAscii, isUtf8 } from "node:buffer";
import { UsageError } from "../problems.ts";
import { countLineEnds, type ReadOptions, unreadable } from "./records.ts";

/** The text of some bytes. With a `problem`, it is the text up to that problem. */
interface Decoded {
  text: string;
  problem?: string;
}

type Decoder = (bytes: Buffer, last: boolean) => Decoded;

const NO_BYTES: Buffer = Buffer.alloc(0);

const compressed = (tool: string): string =>
  `it is compressed with ${tool}. Pipe it in through ${tool} -dc, and name its --format.`;

/** The first bytes of a file, in hexadecimal. */
const NOT_TEXT: [signature: RegExp, what: string][] = [
  [/^504b0304/, "it is a ZIP archive or an Excel workbook. Unpack it, or save the sheet as CSV."],
  [/^d0cf11e0/, "it is an Excel 97 workbook or another Office file. Save the sheet as CSV."],
  // One layer of gzip is gone before the bytes come here.
  [
    /^1f8b/,
    "it is compressed with gzip twice. Pipe it in through gzip -dc, and name its --format.",
  ],
  [/^fd377a585a00/, compressed("xz")],
  [/^425a683[1-9](314159265359|177245385090)/, compressed("bzip2")],
  [/^28b52ffd/, compressed("zstd")],
  [/^04224d18/, compressed("lz4")],
  [/^377abcaf271c/, "it is a 7-Zip archive. Unpack it."],
  [/^526172211a07/, "it is a RAR archive. Unpack it."],
  [/^.{514}757374617200|^.{514}7573746172202000/, "it is a tar archive. Unpack it."],
  [/^5041523115/, "it is a Parquet file. Export it as CSV or JSON Lines."],
  [/^53514c69746520666f726d6174203300/, "it is a SQLite database. Export it as CSV or JSON Lines."],
  [/^fffe0000|^0000feff/, "it is UTF-32. Save it as UTF-8."],
];
/** Enough for every signature but that of tar, which a short first read may hide. */
const HEAD_BYTES = 16;

/** Decodes a file, drops its byte-order mark, and turns CRLF and CR into LF. */
export async function* decode(
  source: AsyncIterable<Uint8Array>,
  options: ReadOptions,
): AsyncGenerator<string> {
  let decoder: Decoder | undefined;
  let head = NO_BYTES;
  let line = 1;
  let begun = false;
  let afterCr = false;

  function* take(bytes: Buffer, last: boolean): Generator<string> {
    if (!decoder) {
      bytes = head = Buffer.concat([head, bytes]);
      // A short first line from a terminal must not wait for a second one.
      if (head.length < HEAD_BYTES && !last && !endsLine(head)) return;
      decoder = chooseDecoder(head, options);
    }
    let { text, problem } = decoder(bytes, last);
    if (text !== "") {
      const skip = text[0] === (begun ? afterCr && "\n" : "\ufeff");
      begun = true;
      afterCr = text.endsWith("\r");
      if (skip) text = text.slice(1);
      if (text.includes("\r")) text = text.replace(/\r\n?/g, "\n");
      line += countLineEnds(text);
      yield text;
    }
    if (problem) throw unreadable(options.file, line, problem);
  }

  for await (const bytes of source) {
    yield* take(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength), false);
  }
  yield* take(NO_BYTES, true);
}

function endsLine(head: Buffer): boolean {
  return head.at(-1) === 10 || head.length >= 4 && head.includes(10);
}

/** The standard name of an encoding, or undefined if this runtime does not know the label. */
export function encodingNamed(label: string): string | undefined {
  const standard = label.trim().toLowerCase()
    .replace(/^utf-?16-?(le|be)?$/, (_, order) => `utf-16${order ?? "le"}`)
    .replace(/^cp932$/, "shift_jis").replace(/^cp936$/, "gbk").replace(/^cp949$/, "euc-kr")
    .replace(/^cp950$/, "big5").replace(/^latin-1$/, "latin1");
  try {
    return new TextDecoder(standard).encoding;
  } catch {
    return undefined;
  }
}

function chooseDecoder(head: Buffer, options: ReadOptions): Decoder {
  const signature = head.toString("hex", 0, 512);
  const binary = NOT_TEXT.find(([start]) => start.test(signature));
  if (binary) throw new UsageError(`Cannot read ${options.file}: ${binary[1]}`);
  // A mark wins over --encoding, so that one option serves a mix of marked and legacy files.
  if (signature.startsWith("efbbbf")) return utf8();
  if (signature.startsWith("fffe")) return named("utf-16le");
  if (signature.startsWith("feff")) return named("utf-16be");
  if (options.encoding === "utf-8") return utf8();
  if (options.encoding === "windows-1252") return (bytes) => ({ text: windows1252(bytes) });
  if (options.encoding) return named(options.encoding);
  if (head.length >= 4 && head[0] && !head[1] && head[2] && !head[3]) return named("utf-16le");
  if (head.length >= 4 && !head[0] && head[1] && !head[2] && head[3]) return named("utf-16be");
  return detecting(options);
}

function named(encoding: string): Decoder {
  const strict = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  // It runs in step with the strict one, to show where that one gave up.
  const lenient = new TextDecoder(encoding, { ignoreBOM: true });
  return (bytes, last) => {
    const text = lenient.decode(bytes, { stream: !last });
    try {
      strict.decode(bytes, { stream: !last });
      return { text };
    } catch {
      return {
        text: text.slice(0, Math.max(0, text.indexOf("\ufffd"))),
        problem: `it is not valid ${encoding}. Repair the line, or name the right --encoding.`,
      };
    }
  };
}

function utf8(): Decoder {
  return byWholeCharacters(strictUtf8);
}

function strictUtf8(bytes: Buffer): Decoded {
  if (isUtf8(bytes)) return { text: bytes.toString("utf8") };
  const repaired = Buffer.from(bytes.toString("utf8"));
  let end = bytes.findIndex((byte, i) => byte !== repaired[i]);
  if (end === -1) end = bytes.length - 1;
  return {
    text: bytes.toString("utf8", 0, end),
    problem: "it is not valid UTF-8. Repair the line, or name the right --encoding.",
  };
}

/** Holds back a UTF-8 sequence that the end of a read has cut. */
function byWholeCharacters(decodeWhole: (bytes: Buffer) => Decoded): Decoder {
  let held = NO_BYTES;
  return (next, last) => {
    const bytes = held.length > 0 ? Buffer.concat([held, next]) : next;
    let end = bytes.length;
    for (let back = 1; !last && back <= Math.min(3, bytes.length); back++) {
      const byte = bytes[bytes.length - back]!;
      if (byte >= [0xc0, 0xe0, 0xf0][back - 1]!) end = bytes.length - back;
      if (byte < 0x80 || byte >= 0xc0) break;
    }
    held = Buffer.from(bytes.subarray(end));
    return decodeWhole(bytes.subarray(0, end));
  };
}

// In bytes read as Latin-1: UTF-8 that Western text does not form by chance.
const SURELY_UTF8 =
  /[\xc2-\xc5\xd0\xd1][\x80-\xbf]|\xe2[\x80-\x9f][\x80-\xbf]|(?:[\xe3-\xed][\x80-\xbf]{2}){2}|\xf0\x9f/;

/** Reads ASCII until other bytes show whether the file is UTF-8 or Windows-1252. */
function detecting({ file, note }: ReadOptions): Decoder {
  let found: "utf-8" | "windows-1252" | undefined;
  return byWholeCharacters((bytes) => {
    if (isAscii(bytes)) return { text: bytes.toString("latin1") };
    if (found === "utf-8") return strictUtf8(bytes);
    const latin1 = bytes.toString("latin1");
    const utf8At = latin1.search(SURELY_UTF8);
    if (!found && (isUtf8(bytes) || utf8At !== -1 && isMostlyUtf8(bytes))) {
      found = "utf-8";
      return strictUtf8(bytes);
    }
    if (utf8At !== -1 || !found && isOtherScript(latin1)) {
      const end = found ? utf8At : bytes.findIndex((byte) => byte >= 0x80);
      return {
        text: windows1252(bytes.subarray(0, end)),
        problem: "the file is neither UTF-8 nor Windows-1252 throughout. " +
          "Name its --encoding, such as windows-1251, shift_jis or gbk.",
      };
    }
    if (!found) note(`${file} is not UTF-8, so it is read as Windows-1252`, "See --encoding.");
    found = "windows-1252";
    return { text: windows1252(bytes) };
  });
}

function isMostlyUtf8(bytes: Buffer): boolean {
  const high = bytes.toString("utf8").replace(/\p{ASCII}+/gu, "");
  return high.replaceAll("\ufffd", "").length * 2 >= high.length;
}

/** Western text has accents here and there. Other scripts make whole words of high bytes. */
function isOtherScript(latin1: string): boolean {
  // Bytes that Windows-1252 lacks, and a word in Shift JIS.
  if (/[\x81\x8d\x8f\x90\x9d]|(?:[\x82\x83\x88-\x8f][\x40-\xfc]){3}/.test(latin1)) return true;
  const words = (latin1.match(/[\xa1-\xff]{4,}/g) ?? []).filter((word) => /[\xc0-\xff]/.test(word));
  return new Set(words).size > 2 || words.some((word) => /[\xa1-\xbfÐ×ÝÞð÷ýþÿ]/.test(word));
}

const WINDOWS_1252_80_TO_9F = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

// The TextDecoder of some Node releases reads Windows-1252 as Latin-1, which loses € and ’.
function windows1252(bytes: Buffer): string {
  return bytes.toString("latin1")
    .replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252_80_TO_9F[char.charCodeAt(0) - 0x80]!);
}
