// Draws the speed rows as bars on a logarithmic axis, starting from 1×, the best peer.
import { round, rows, titles } from "./report.js";

const colours = { deno: "#0072b2", bun: "#e69f00", node: "#009e73" };
const WIDTH = 900;
const LEFT = 310;
const RIGHT = WIDTH - 190;
const TOP = 92;
const BAR = 13;
const ROW = 3 * BAR + 16;

const escape = (text) => text.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);
const text = (x, y, content, attributes = "") =>
  `<text x="${x}" y="${y}" ${attributes}>${escape(content)}</text>`;
const line = (x, from, to, attributes) => `<path d="M${x} ${from}V${to}" ${attributes}/>`;

export function chart(results, machine) {
  const speeds = rows(results).filter((row) => row.kind === "speed" && !row.internal);
  const values = speeds.flatMap(({ figures }) =>
    Object.values(figures).flatMap((figure) => figure ? [figure.value, figure.must] : [])
  );
  const low = Math.log(Math.min(0.5, ...values));
  const high = Math.log(Math.max(2, ...values));
  const x = (value) => Math.round(LEFT + (Math.log(value) - low) / (high - low) * (RIGHT - LEFT));
  const bottom = TOP + speeds.length * ROW;
  const target = 'stroke="#1f2328" stroke-width="2"';
  const grey = 'fill="#59636e"';

  const parts = [
    `<rect width="100%" height="100%" fill="#fff"/>`,
    text(
      20,
      30,
      "How many times as fast as the best alternative",
      'font-size="18" font-weight="bold"',
    ),
    text(20, 50, `Medians, on a logarithmic axis. ${machine}.`, grey),
    ...Object.keys(titles).flatMap((runtime, i) => [
      `<rect x="${LEFT + i * 70}" y="65" width="11" height="11" fill="${colours[runtime]}"/>`,
      text(LEFT + i * 70 + 16, 75, titles[runtime]),
    ]),
    line(LEFT + 218, 64, 77, target),
    text(LEFT + 226, 75, "Target"),
  ];
  for (const tick of [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500]) {
    if (x(tick) < LEFT || x(tick) > RIGHT) continue;
    parts.push(
      line(
        x(tick),
        TOP - 6,
        bottom - 6,
        `stroke="${tick === 1 ? "#818b98" : "#e4e8ec"}"`,
      ),
      text(x(tick), bottom + 10, `${tick}×`, `text-anchor="middle" ${grey}`),
    );
  }
  speeds.forEach(({ title, figures }, i) => {
    const top = TOP + i * ROW;
    parts.push(
      text(LEFT - 14, top + 24, title, 'text-anchor="end" font-size="13"'),
    );
    Object.entries(figures).forEach(([runtime, figure], j) => {
      const y = top + j * BAR;
      if (!figure) {
        const note = `no figure on ${titles[runtime]}`;
        return void parts.push(
          text(
            x(1) + 6,
            y + 10,
            note,
            `font-size="11" ${grey}`,
          ),
        );
      }
      const [from, to] = [x(1), x(figure.value)].sort((a, b) => a - b);
      parts.push(
        `<rect x="${from}" y="${y}" width="${Math.max(to - from, 1)}" height="${BAR - 2}" ` +
          `fill="${colours[runtime]}"/>`,
        line(x(figure.must), y - 1, y + BAR - 1, target),
        text(
          Math.max(to, x(figure.must)) + 6,
          y + 10,
          `${round(figure.value)}× ${figure.peer}`,
          'font-size="11"',
        ),
      );
    });
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${bottom + 26}" ` +
    `viewBox="0 0 ${WIDTH} ${bottom + 26}" font-family="Helvetica, Arial, sans-serif" ` +
    `font-size="12" fill="#1f2328">\n${parts.join("\n")}\n</svg>\n`;
}
