// Reads a CAR file with @ipld/car, which NODE_PATH must lead to, and prints each block in hexadecimal.
import { readFile } from "node:fs/promises";
import { pathToFileURL } from "node:url";

const { CarReader } = await import(pathToFileURL(`${process.env.NODE_PATH}/@ipld/car/src/index.js`).href);
const reader = await CarReader.fromBytes(await readFile(process.argv[2]));
for (const root of await reader.getRoots()) {
  if (!(await reader.has(root))) throw new Error(`the root ${root} is missing`);
}
for await (const { cid, bytes } of reader.blocks()) {
  if (cid.code !== 0x71) throw new Error(`${cid} is not dag-cbor`);
  console.log(Buffer.from(bytes).toString("hex"));
}
