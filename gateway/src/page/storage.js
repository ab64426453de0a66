// What the browser keeps for this page. Where it may keep nothing, values last until the page closes.

function store(name) {
  const fallback = new Map();
  return {
    get(key) {
      try {
        return window[name].getItem(key) ?? fallback.get(key);
      } catch {
        return fallback.get(key);
      }
    },
    set(key, value) {
      try {
        window[name].setItem(key, value);
      } catch {
        fallback.set(key, value);
      }
      return value;
    },
  };
}

/** The guest's name and choices, from one call to the next. */
export const preferences = store("localStorage");
/** Who this tab is, through reloads. */
export const tab = store("sessionStorage");
