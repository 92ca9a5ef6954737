// A file to upload, with a field for each thing that a refusal of it can ask for.

import { h } from "./dom.js";
import { checkbox, input, row, select } from "./forms.js";
import { folded } from "./parts.js";

const MAX_BYTES = 750_000; // as base64 it still fits in a request
const choice = (label, ...choices) => (key) => select(label, key, [["", "As the file says"], ...choices]);
const text = (label, hint, properties) => (key) => input(label, key, { maxlength: 255, ...properties }, hint);

// By the key that the API's upload has for it.
const OPTIONS = {
  column: text("Column", "Its name or number, where the file has several."),
  time_column: text("Column of times", "Its name or number."),
  sheet: text("Sheet", "Of a workbook, or a file in a zip."),
  stamps: choice("Stamps mark", ["start", "The start"], ["end", "The end"]),
  stamps_tz: text("Time zone of the stamps", "Such as UTC or UTC+1, if it is not the programme's."),
  step_minutes: text("Minutes per row", null, { type: "number", min: 1, max: 60 }),
  repeated_hour: choice("Autumn's repeated hour", ["in-order", "Its rows are in order"], ["missing", "Leave it out"]),
  date_order: choice("Order of dates", ["dmy", "Day, month, year"], ["mdy", "Month, day, year"], ["ymd", "Year, month, day"]),
  decimal: choice("Decimal mark", ["point", "A point"], ["comma", "A comma"]),
  encoding: text("Encoding", "Such as cp1250."),
  skip_bad: (key) => checkbox("Skip bad rows", key),
};

/** `more` are fields of this kind of file's own, such as its unit. */
export function fileFields(label, name, hint, ...more) {
  const options = Object.entries(OPTIONS).map(([key, make]) => make(key));
  return [row(input(label, name, { type: "file", required: true }, hint), more), folded("How to read the file", h("div.row.options", null, options))];
}

/** The API's upload from a form's values. `keys` are those of the `more` fields. */
export async function uploaded(values, name, ...keys) {
  const file = values[name];
  if (file.size > MAX_BYTES) throw new Error(`${file.name} is over 750 kB. Keep only the days that you need, or pack it as .gz or .zip.`);
  return { ...(await encoded(file)), ...readingOptions(values, ...keys) };
}

export const readingOptions = (values, ...keys) => Object.fromEntries([...Object.keys(OPTIONS), ...keys].filter((key) => values[key]).map((key) => [key, values[key]]));

/** A file's name and its bytes in base64. */
export function encoded(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, base64: reader.result.split(";base64,")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} has changed or moved since you chose it. Choose it again.`));
    reader.readAsDataURL(file);
  });
}
