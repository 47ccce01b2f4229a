// node shift.js GRID.gsb: takes longitudes and latitudes as JSON, and prints them shifted and then brought back.
import { readFileSync } from "node:fs";
import { json } from "node:stream/consumers";
import proj4 from "proj4";

proj4.nadgrid("grid", new Uint8Array(readFileSync(process.argv[2])).buffer);
const shift = proj4("+proj=longlat +ellps=aust_SA +nadgrids=grid", "WGS84");
const there = (await json(process.stdin)).map((point) => shift.forward(point));
console.log(JSON.stringify([there, there.map((point) => shift.inverse(point))]));
