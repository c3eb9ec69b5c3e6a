/** Joins the parts of the page. The prefix lives in the address, so that links and the back button work. */

import { Changes } from './changes.js';
import { runDashboard } from './dashboard.js';
import { byId, type Control, notify, onSubmit, window } from './dom.js';
import { Editor } from './editor.js';
import { Entries } from './entries.js';
import { Http } from './http.js';
import { Listing } from './listing.js';
import { spell, unspell } from './spelling.js';
import { Token } from './token.js';

const prefixInput = byId<Control>('prefix');
const http = new Http(new Token());
const entries = new Entries(http);
const editor = new Editor(entries);
const listing = new Listing(entries, {
  prefix: (bytes) => goTo(spell(bytes)),
  entry: (key) => editor.open(key).catch(complain),
});
const changes = new Changes(http, () => listing.refresh());
let prefix: Uint8Array = new Uint8Array();

function complain(error: unknown): void {
  notify(byId('listing-error'), error);
}

function goTo(spelled: string): void {
  const before = window.location.hash;
  window.location.hash = encodeURIComponent(spelled).replaceAll('%2F', '/');
  if (window.location.hash === before) showAddress();
}

/** A browser has only six connections to a server, so a hidden tab gives up its watch. */
function followIfVisible(): void {
  if (window.document.hidden) changes.stop();
  else void changes.follow(prefix);
}

function showAddress(): void {
  try {
    prefixInput.value = decodeURIComponent(window.location.hash.slice(1));
    prefix = unspell(prefixInput.value);
  } catch (error) {
    complain(error);
    return;
  }
  listing.show(prefix);
  changes.clear();
  followIfVisible();
}

onSubmit('prefix-form', () => goTo(prefixInput.value));
byId('create').addEventListener('click', () => editor.create(prefix));
window.addEventListener('hashchange', showAddress);
window.document.addEventListener('visibilitychange', followIfVisible);
showAddress();
void runDashboard(http);
