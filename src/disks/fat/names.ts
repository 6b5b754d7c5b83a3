/** Names as FAT allows them, from the long name sections of Microsoft's FAT specification. */

const SHORT_CHARACTERS = "A-Z0-9!#$%&'()@^_`{}~-";
const SHORT_NAME = new RegExp(`^[${SHORT_CHARACTERS}]{1,8}(\\.[${SHORT_CHARACTERS}]{1,3})?$`, "i");
/** These two are functions, since V8 is slow to make an expression for Unicode, and most runs need none. */
const notShort = () => new RegExp(`[^${SHORT_CHARACTERS}]`, "gu");
const notLong = () => /[\p{Cc}\p{Cs}"*/:<>?\\|]|[. ]$/gu;
/** DOS and Windows open a device for these names, whatever follows the dot. */
const DEVICE = /^(CON|PRN|AUX|NUL|COM[1-9]|LPT[1-9])(\.|$)/i;
const LONGEST_NAME = 255;

/** Equal for names that FAT takes for the same. */
export function fold(name: string): string {
  return name.replace(/[^\u00df]+/g, (part) => part.toUpperCase());
}

/** One name that is harmless in a FAT directory and in a host's path alike: no separator, and neither `.` nor `..`. */
function plainName(name: string): string {
  const plain = (DEVICE.test(name) ? `_${name}` : name).slice(0, LONGEST_NAME);
  return plain.replace(notLong(), "_") || "_";
}

function split(name: string): [stem: string, extension: string] {
  const dot = name.lastIndexOf(".");
  return dot > 0 ? [name.slice(0, dot), name.slice(dot)] : [name, ""];
}

/** A plain name that fits in the 255 bytes of UTF-8 that hosts allow, even with a remark. */
export function nameForHost(name: string): string {
  const plain = plainName(name);
  if (encodeURIComponent(plain).replace(/%../g, "_").length <= 240) return plain;
  const [stem, extension] = split(plain);
  return plainName(stem.slice(0, 60) + extension.slice(0, 16));
}

/** `notes.txt` becomes `notes (remark).txt`. */
export function withRemark(name: string, remark: string): string {
  const [stem, extension] = split(name);
  return `${stem.slice(0, 200)} (${remark})${extension.slice(0, 20)}`;
}

/** Gives each of a folder's names a long name and an 8.3 name that no other has. */
export function namesForGuest(hostNames: readonly string[]): { long: string; short: string }[] {
  const taken = new Set<string>();
  const claim = (name: string) => taken.size < taken.add(fold(name)).size;
  const tails = new Map<string, number>();
  const claimNumbered = (family: string, nameFor: (tail: number) => string) => {
    let tail = tails.get(family) ?? 1;
    while (!claim(nameFor(tail))) tail++;
    tails.set(family, tail + 1);
    return nameFor(tail);
  };

  // Names that need no change go first, so that none loses its place to a made-up one.
  const isKept = hostNames.map((name) => plainName(name) === name && claim(name));
  const longNames = hostNames.map(plainName).map((name, index) => {
    if (isKept[index] || claim(name)) return name;
    return claimNumbered(`/${fold(name)}`, (tail) => withRemark(name, String(tail + 1)));
  });
  return longNames.map((long) => {
    if (SHORT_NAME.test(long)) return { long, short: long.toUpperCase() };
    const [stem, suffix] = split(long.replace(/^\.+/, "")).map((part) =>
      part
        .normalize("NFD")
        .replace(/[\p{M} .]/gu, "")
        .toUpperCase()
        .replace(notShort(), "_"),
    );
    const extension = suffix && `.${suffix.slice(0, 3)}`;
    const numbered = (tail: number) => `${stem.slice(0, 7 - String(tail).length)}~${tail}${extension}`;
    return { long, short: claimNumbered(stem.slice(0, 6) + extension, numbered) };
  });
}
