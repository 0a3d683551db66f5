// Numbers as people read them.

export const count = (number) => number.toLocaleString("en");

export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

export const year = (epoch) => epoch.toFixed(Number.isInteger(epoch) ? 1 : 2);

export function signed(number, digits) {
  const size = Math.abs(number).toFixed(digits);
  return Number(size) ? (number < 0 ? "−" : "+") + size : size;
}

export function duration(seconds) {
  if (seconds < 10) return `${Math.max(0, seconds).toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(bytes || 1) / 3));
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function rate(periodS) {
  if (periodS === null) return "once";
  return periodS < 1.5 ? `${Number((1 / periodS).toPrecision(2))} Hz` : `every ${Math.round(periodS)} s`;
}
