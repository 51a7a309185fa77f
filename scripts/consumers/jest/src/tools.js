const { task } = require("millrace");

const step = Number("10");

exports.add = (n) => n + step;
exports.double = task(__filename, (n) => n * 2 + step);
exports.triple = task(__filename, (n) => n * 3 + step);
