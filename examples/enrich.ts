// API enrichment: each contact gains its company, with one look-up for each domain, as fast as
// the API allows, and with a fallback for when the API fails. The API is on loopback.
import { batch } from "millrace";
import { startApi } from "./support/companies.ts";

interface Company {
  name: string;
  employees: number;
}

const contacts = [
  { id: 1, email: "sales@mill.example" },
  { id: 2, email: "orders@bakery.example" },
  { id: 3, email: "Accounts@Mill.example" },
  { id: 4, email: "info@broken.example" },
  { id: 5, email: "jobs@bakery.example" },
];

const api = await startApi();

async function lookUp(domain: string, signal: AbortSignal): Promise<Company | null> {
  const url = `${api.origin}/companies?${new URLSearchParams({ domain })}`;
  const response = await fetch(url, { signal });
  if (!response.ok) throw response; // The stage reads its status and its Retry-After.
  return await response.json();
}

// The look-up is a branch of its own, so that the cache holds companies and not whole contacts.
const enrich = batch<{ id: number; email: string }>()
  .stage(({ id, email }) => ({ id, email: email.toLowerCase() }), { name: "contact" })
  .stage(({ email }) => email.slice(email.indexOf("@") + 1), { name: "domain" })
  .stage((domain, ctx) => lookUp(domain, ctx.signal), {
    name: "company",
    concurrency: "auto",
    cache: { ttl: 3_600_000 },
    timeout: 5000,
    retry: 3,
    breaker: { threshold: 10, cooldown: 30_000 },
    fallback: () => null,
  })
  .stage(({ contact, company }) => ({ ...contact, company }), { needs: ["contact", "company"] });

try {
  for (const row of await enrich.values(contacts)) console.log(JSON.stringify(row));
  console.log(`${contacts.length} contacts, ${api.requests()} requests`);
} finally {
  api.close();
}
