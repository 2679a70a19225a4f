// This module adds the user's token for Orthanc's authorization plugin to everything that the page
// asks of Orthanc. Importing the module is enough, so no view can forget the token.

// Orthanc Explorer takes a token from these query arguments, and sends it as a header of that name.
const NAMES = ["token", "auth-token", "authorization"];
// Orthanc Explorer 2 keeps its token under this key, renews it, and sends it as the header "token".
const EXPLORER_2 = "vue-token";
const KEPT = "conformance-tokens";

keepTokensOfAddress();

/** Return the user's tokens as [name, value] pairs. */
function tokens() {
  const current = stored(() => localStorage.getItem(EXPLORER_2));
  const kept = stored(() => JSON.parse(sessionStorage.getItem(KEPT)));
  // If Explorer 2 has a newer token than the address had, another user may have signed in since.
  const pairs = kept && (!current || current === kept.explorer2) ? kept.pairs : [["token", current]];
  return pairs.filter(([, value]) => /^[ -~]+$/.test(value ?? ""));
}

export function hasToken() {
  return tokens().length > 0;
}

/** Move the tokens from the address to the tab's storage, to keep them out of bookmarks and printouts. */
function keepTokensOfAddress() {
  const address = new URL(location.href);
  const pairs = [...address.searchParams].filter(([name]) => NAMES.includes(name));
  if (!pairs.length) return;
  stored(() => sessionStorage.setItem(KEPT, JSON.stringify({ pairs, explorer2: localStorage.getItem(EXPLORER_2) })));
  for (const name of NAMES) address.searchParams.delete(name);
  history.replaceState(null, "", address);
}

// A browser that is set to block storage throws an error on each use of it.
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

const plainFetch = fetch;
globalThis.fetch = (address, options = {}) => {
  const headers = new Headers(options.headers);
  if (new URL(address, location.origin).origin === location.origin) {
    for (const [name, value] of tokens()) headers.set(name, value);
  }
  return plainFetch(address, { ...options, headers });
};

// A link cannot send a header, so Orthanc Explorer gets the token in its address. The token is in
// the link only during the click, so that a copied link does not contain it.
for (const type of ["click", "auxclick"]) {
  document.addEventListener(type, (event) => {
    const link = event.target.closest("a[href]");
    if (link?.origin !== location.origin || !link.pathname.endsWith("/app/explorer.html") || event.button > 1) return;
    const plain = link.getAttribute("href");
    link.search = new URLSearchParams(tokens());
    setTimeout(() => link.setAttribute("href", plain));
  });
}
