// This module formats numbers, dates and names for people to read.

const LOCALE = "en-GB";

export function number(value, digits = 0) {
  return value.toLocaleString(LOCALE, { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export function count(value, one, many = `${one}s`) {
  return `${number(value)} ${value === 1 ? one : many}`;
}

/** Format a percentage. A small share is never rounded to 0%, nor a large one to 100%. */
export function share(part, whole) {
  const percent = (100 * part) / whole;
  if (percent > 0 && percent < 1) return "<1%";
  return percent > 99 && percent < 100 ? ">99%" : `${number(percent)}%`;
}

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10));
  return `${number(bytes / 1024 ** power, power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** Format a date such as 2027-01-05, or DICOM's 20270105. Return any other text unchanged. */
export function day(text = "") {
  const date = new Date(text.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3"));
  if (!/^\d{4}-?\d\d-?\d\d$/.test(text) || Number.isNaN(date.getTime())) return text;
  return date.toLocaleDateString(LOCALE, { dateStyle: "medium", timeZone: "UTC" });
}

/** Format a date and time in the browser's time zone. */
export function instant(text) {
  return new Date(text).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short" });
}

/** Return the hours and minutes as the server wrote them, which is in the site's time zone. */
export function clock(text) {
  return text.slice(11, 16);
}

export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  return hours ? `${hours} h ${minutes % 60} min` : `${minutes} min`;
}

export function activity(becquerels) {
  return becquerels < 1e6 ? `${number(becquerels / 1e3, 1)} kBq` : `${number(becquerels / 1e6, 1)} MBq`;
}

export function personName(text = "") {
  const groups = text.split("=").map((group) => {
    const [family, ...others] = group.split("^");
    return joined([family, joined(others, " ")], ", ");
  });
  return joined(groups) || "No name";
}

export function joined(parts, separator = " · ") {
  return parts.filter(Boolean).join(separator);
}
