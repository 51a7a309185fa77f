import { parentPort, workerData } from "node:worker_threads";
import * as work from "../work.js";

const fn = work[workerData.name].bind(undefined);
parentPort.postMessage(workerData.inputs.map((item) => fn(item)));
