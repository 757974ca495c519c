// Bar charts side by side, as SVG. The scale is logarithmic, since the times span three orders of magnitude.
const [LABELS, PANEL, ROW, TOP] = [200, 330, 24, 44];
const TICKS = [1, 10, 100, 1000];
const widthOf = (microseconds) => Math.max(1, Math.log10(microseconds) * 90);

const text = (x, y, content, more = '') => `<text x="${x.toFixed(0)}" y="${y}" ${more}>${content}</text>`;

/** `panels` maps a title to microseconds by contestant. */
export function drawChart(panels, names, format) {
  const bottom = TOP + names.length * ROW;
  const parts = names.map((name, row) => text(LABELS - 10, TOP + row * ROW + 14, name, 'text-anchor="end"'));

  Object.entries(panels).forEach(([title, times], index) => {
    const left = LABELS + index * PANEL;
    parts.push(text(left, 24, title, 'font-weight="bold"'));
    for (const tick of TICKS) {
      const x = left + widthOf(tick);
      parts.push(`<path d="M${x} ${TOP - 6}V${bottom}" stroke="#e3e3e3"/>`);
      parts.push(text(x, bottom + 16, `${tick} µs`, 'text-anchor="middle" fill="#666"'));
    }
    names.forEach((name, row) => {
      const [y, width] = [TOP + row * ROW, widthOf(times[name])];
      const fill = name.startsWith('passport-jwt-kit') ? '#1f6feb' : '#a3abb5';
      parts.push(`<rect x="${left}" y="${y + 1}" width="${width.toFixed(1)}" height="17" fill="${fill}"/>`);
      parts.push(text(left + width + 5, y + 14, format(times[name])));
    });
  });

  const size = `width="${LABELS + Object.keys(panels).length * PANEL}" height="${bottom + 30}"`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13">`;
  return [svg, `<rect ${size} fill="#fff"/>`, ...parts, '</svg>\n'].join('\n');
}
