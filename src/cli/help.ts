/** The help pages. A test checks that each names every flag of its command. */

/** A test keeps this equal to the manifests, which cannot be read when imported over HTTP. */
export const VERSION = "0.1.0";

const RUN_OPTIONS = `Input:
  -f, --format FORMAT    jsonl, json, csv, tsv, lines, or failures to run a --failures file again
                         (default: by extension, else lines); gzip is unpacked
      --encoding NAME    Such as windows-1251 (default: UTF-8, UTF-16 or Windows-1252, as found)
      --delimiter CHAR   Between the cells of a table; "tab" for a tab (default: as found)
      --columns A,B,C    The names of a table that has no header
      --skip N           Leave out the first N lines of each input, and look for no title
      --no-quotes        A quote in a table is an ordinary character
      --quotes           A quoted cell of a TSV may span lines that look like rows
      --limit N          Read only the first N records

Output:
  -o, --output PATH      Write the values here, not to stdout
      --output-format F  jsonl (default), csv, tsv or lines
      --raw-cells        Put no ' before a cell that a spreadsheet would run as a formula
      --failures PATH    Write the failures here as JSON Lines
      --max-failures N   Give up when N items have failed
      --unordered        Write each value as soon as it is ready

Running (these override the stages' own options):
  -w, --workers N|auto   Workers for a plain function, or for each stage that has workers
  -c, --concurrency N    Calls in flight in each stage, or in each of its workers; "auto" tunes it
      --isolation KIND   What a worker is: thread, process or auto
      --retry N          Attempts in total for each item in each stage
      --timeout TIME     For each attempt: milliseconds, or a time such as 30s or 5m
      --rate N/TIME      At most N calls in each stage in that time, such as 100/1m
      --inline           Run everything on one thread, one call at a time, for a debugger
      --store DB         Keep progress in this SQLite file; run again to resume

Watching:
      --progress         Draw a live table on stderr, with the time left for files
      --dashboard[=PORT] Serve a live page on 127.0.0.1 (default: any free port)`;

const EXIT = `Exit status: 0 if all succeeded, 1 if some items failed, 2 for a usage or input error
or a crash, 130 after an interrupt.`;

export const HELP = {
  main: `millrace: ordered, parallel batch pipelines

Usage:
  millrace run FILE [INPUT...]      Stream INPUT, or stdin, through FILE's batch
  millrace run -e CODE [INPUT...]   The same with a function, such as '(row) => row.name'
  millrace check FILE               Validate the graph and the worker functions
  millrace graph FILE               Draw the graph
  millrace store status|failures|retry|export DB
                                    Look into a store, or retry its dead letters
  millrace serve FILE --redis URL   Serve FILE's tasks to other machines

FILE is a module whose default export is a batch, or a function that becomes one stage.
"millrace COMMAND --help" tells more of each command.

${RUN_OPTIONS.replace("Input:", "Input of run:").replace("Output:", "Output of run:")}

  -h, --help             Show help
  -v, --version          Show the version

Examples:
  millrace run enrich.ts customers.csv --concurrency 32 --retry 3 > enriched.jsonl
  find . -name "*.png" | millrace run thumbnail.ts --workers auto --progress
  millrace graph pipeline.ts --format dot | dot -Tsvg > pipeline.svg

${EXIT}`,

  run: `Usage: millrace run FILE [INPUT...] [OPTIONS]
       millrace run -e CODE [INPUT...] [OPTIONS]

Streams each INPUT, or stdin, through FILE's default export, which is a batch or a function,
and writes the values to stdout as JSON Lines, in order. An INPUT of "-" is stdin.

  -e, --eval CODE        A JavaScript function in place of FILE

${RUN_OPTIONS}

Examples:
  millrace run enrich.ts customers.csv --concurrency 32 --retry 3 > enriched.jsonl
  find . -name "*.png" | millrace run thumbnail.ts --workers auto --progress
  millrace run -e '(row) => row.email' customers.csv.gz --output-format lines --limit 10
  millrace run load.ts events.jsonl --store job.db --failures failed.jsonl -o out.jsonl

${EXIT}`,

  check: `Usage: millrace check FILE [OPTIONS]

Validates the graph of FILE's batch, and that each worker function can travel. Runs no item.

Options:
  -w, --workers N|auto   Check it as "millrace run" would run it with this option
      --isolation KIND   Likewise: thread, process or auto

Example:
  millrace check pipeline.ts`,

  graph: `Usage: millrace graph FILE [OPTIONS]

Draws the graph of FILE's batch on stdout.

Options:
  -f, --format FORMAT    ascii (default), mermaid or dot

Example:
  millrace graph pipeline.ts --format dot | dot -Tsvg > pipeline.svg`,

  store: `Usage:
  millrace store status DB          Count the finished, failed and waiting items
  millrace store failures DB        List the dead letters as JSON Lines
  millrace store export DB          Dump every item as JSON Lines
  millrace store retry DB [FILE]    Run the dead letters through FILE's batch now or,
                                    without FILE, queue them for the next run

Options:
      --json             Give the status as JSON

With FILE, retry takes these options of "millrace run": --workers, --concurrency, --isolation,
--retry, --timeout, --rate, --inline and --progress.

Examples:
  millrace store status job.db
  millrace store retry job.db load.ts >> out.jsonl`,

  serve: `Usage: millrace serve FILE --redis URL [OPTIONS]

Serves the tasks that FILE exports to runs on other machines, until it is interrupted.

Options:
      --redis URL        redis:// or rediss:// (default: $REDIS_URL, which keeps a password
                         out of the process list)
      --queue NAME       The queue that the runs name (default: millrace)
  -w, --workers N|auto   Local workers (default: auto)

Example:
  millrace serve tasks.ts --redis redis://127.0.0.1:6379 --queue images`,
};
