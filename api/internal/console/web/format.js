// Formats numbers for people.

const grouped = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} n @returns {string} */
export const whole = (n) => grouped.format(n);

/** Such as 12.3K. @param {number} n @returns {string} */
export const compact = (n) => short.format(n);

/** @param {number} n @param {string} noun @returns {string} */
export const plural = (n, noun) => (n === 1 ? noun : `${noun}s`);

/** Such as "1,200 shards". @param {number} n @param {string} noun @returns {string} */
export const counted = (n, noun) => `${whole(n)} ${plural(n, noun)}`;

/** @param {number} n @returns {string} */
export function bytes(n) {
  const power = Math.min(Math.floor(Math.log10(Math.max(n, 1)) / 3), 5);
  return `${Number((n / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB", "PB"][power]}`;
}

/** Returns the least of 1, 2 or 5 times a power of ten that is at least n. @param {number} n @returns {number} */
export function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 5].find((factor) => factor * power >= n) ?? 10);
}
