const { batch, task } = require("millrace");
const { z } = require("zod");

const double = task(__filename, (n) => n * 2);

if (require.main === module) {
  batch()
    .stage((text) => z.coerce.number().parse(text), 1)
    .stage(double, 1)
    .stage(double, { isolation: "process" })
    .values(["3"])
    .then((values) => console.log(JSON.stringify(values)));
}
