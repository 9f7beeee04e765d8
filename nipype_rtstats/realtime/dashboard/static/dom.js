// Small helpers. Text only ever reaches the page through textContent or a canvas.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

/** Write only what has changed, so that selections survive and screen readers stay quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function fixed(value, digits, unit = "") {
  if (!Number.isFinite(value)) return "–";
  return Number(value.toFixed(digits)).toFixed(digits).replace("-", "−") + unit;
}

/** Clear a canvas, and return a pen that draws in CSS pixels at the screen's resolution. */
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `${0.9 * rem}px system-ui, sans-serif`;
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  return { pen, width, height, rem };
}
