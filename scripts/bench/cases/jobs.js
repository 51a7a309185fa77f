// The work of the real jobs. Every contender calls these same functions.

export const parse = (line) => JSON.parse(line);

/** Adds to an earthquake the nearest of a grid of stations, and fields that are derived from it. */
export function enrich(quake) {
  const [longitude, latitude, depth] = quake.geometry.coordinates;
  const rad = Math.PI / 180;
  let nearest = { km: Infinity };
  for (let north = -60; north <= 60; north += 20) {
    for (let east = -180; east < 180; east += 15) {
      const arc = Math.sin((north - latitude) * rad / 2) ** 2 +
        Math.cos(north * rad) * Math.cos(latitude * rad) *
          Math.sin((east - longitude) * rad / 2) ** 2;
      const km = Math.round(12_742 * Math.asin(Math.sqrt(arc)));
      if (km < nearest.km) nearest = { km, north, east };
    }
  }
  const { place, time, types, mag } = quake.properties;
  return {
    ...quake,
    region: place.split(", ").at(-1).toUpperCase(),
    day: new Date(time).toISOString().slice(0, 10),
    products: types.split(",").filter(Boolean),
    joules: 10 ** (1.5 * mag + 4.8),
    shallow: depth < 70,
    nearest,
  };
}

export const stringify = (quake) => JSON.stringify(quake);

export const wholeLine = (line) => stringify(enrich(parse(line)));

export function rateFilm(film) {
  const budget = film["Production Budget"];
  return {
    ...film,
    Title: String(film.Title).trim(),
    Return: budget ? (film["Worldwide Gross"] ?? 0) / budget : null,
  };
}
