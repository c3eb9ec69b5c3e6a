export const STYLES = `
:root {
  color-scheme: light dark;
  --page: #f4f5f8; --card: #fff; --line: #e1e4ea; --text: #1b2130; --muted: #626b7c; --hover: #f3f6fd;
  --accent: #2f5fd6; --good: #15784a; --warn: #9c5c08; --bad: #c0322f;
  --mono: ui-monospace, "SF Mono", Menlo, Consolas, "DejaVu Sans Mono", monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1218; --card: #181c25; --line: #2a303d; --text: #e3e7ef; --muted: #939cad; --hover: #1f2532;
    --accent: #7ea3ff; --good: #55c78e; --warn: #e9a94f; --bad: #f5807c;
  }
}
* { box-sizing: border-box; }
[hidden], small:empty { display: none !important; }
body {
  display: flex; flex-direction: column; gap: 12px; height: 100vh; min-height: 560px; margin: 0;
  padding: 12px 16px 16px; background: var(--page); color: var(--text);
  font: 13px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
h1, h2, p, ul, pre { margin: 0; padding: 0; }
h1 { font-size: 20px; letter-spacing: -.02em; }
h2 { display: flex; justify-content: space-between; align-items: baseline; font-size: 13px; }
small, .muted { color: var(--muted); font-size: 12px; font-weight: 400; letter-spacing: 0; }
.grow { flex: 1; }
.data, .link, .subject, .entry td:nth-child(2) { font: 12px/1.5 var(--mono); }
.error { padding: 8px 12px; border-radius: 6px; color: var(--bad); background: #e5484d1c; overflow-wrap: anywhere; }
.empty { padding: 40px 16px; color: var(--muted); text-align: center; }

button, input, select, textarea {
  padding: 5px 10px; border: 1px solid var(--line); border-radius: 6px;
  background: var(--card); color: var(--text); font: inherit;
}
input:not([type=checkbox]), select { height: 31px; }
input[type=checkbox] { margin: 0; accent-color: var(--accent); }
:is(input, textarea)[readonly] { background: var(--page); }
:focus-visible { outline: 2px solid var(--accent); outline-offset: -1px; }
button { cursor: pointer; white-space: nowrap; }
button:disabled { opacity: .45; cursor: default; }
.primary { border-color: var(--accent); background: var(--accent); color: var(--card); font-weight: 600; }
.danger { color: var(--bad); }
.link { padding: 0; border: 0; border-radius: 0; background: none; text-align: left; }
.link:hover { text-decoration: underline; }
.link, .subject, td { max-width: 100%; overflow: hidden; text-overflow: ellipsis; white-space: pre; }

header { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 20px; }
#facts { display: flex; flex: 1; flex-wrap: wrap; justify-content: end; gap: 0 20px; color: var(--muted); }
b { color: var(--text); font-weight: 600; }
.card { min-width: 0; padding: 10px 14px; border: 1px solid var(--line); border-radius: 10px; background: var(--card); }

.charts { display: grid; grid-template-columns: repeat(4, 1fr); gap: 12px; }
.chart { height: 104px; overflow: hidden; }
.legend { display: flex; flex-wrap: wrap; gap: 0 10px; color: var(--muted); font-size: 12px; white-space: nowrap; }
.legend b { margin-right: 4px; font-size: 13px; }
.line0::before, .line1::before, .state::before {
  content: ""; display: inline-block; width: 7px; height: 7px; margin: 0 5px 1px 0; border-radius: 50%;
  background: currentColor;
}
.line0::before { color: #4c7df0; }
.line1::before { color: #e08a1e; }
#partitions {
  display: grid; grid-template-columns: auto 1fr auto; align-content: safe center; align-items: center;
  gap: 4px 8px; height: 104px; overflow: auto; color: var(--muted); font-size: 12px;
}
#partitions li { display: contents; }
.bar i { display: block; height: 10px; border-radius: 3px; background: #4c7df0; }

main { display: grid; flex: 1; grid-template-columns: 1fr calc(25% - 9px); gap: 12px; min-height: 0; }
.panel { display: flex; flex-direction: column; min-height: 0; padding: 0; overflow: hidden; }
.panel > .error { border-radius: 0; }
.strip { display: flex; flex-wrap: wrap; align-items: center; gap: 8px 12px; min-height: 51px; padding: 10px 14px; }
.strip label { display: flex; align-items: center; gap: 5px; }
.scroll { flex: 1; overflow: auto; border-top: 1px solid var(--line); }
.scroll + .strip { border-top: 1px solid var(--line); }
#prefix { flex: 1; min-width: 160px; }
#crumbs { display: flex; max-width: 50%; }
#crumbs .link, .prefix .link { color: var(--accent); }
#crumbs .link:first-child { flex: none; margin-right: 8px; font: inherit; }

table { width: 100%; min-width: 680px; border-spacing: 0; table-layout: fixed; }
th, td { height: 30px; padding: 0 0 0 14px; border-bottom: 1px solid var(--line); text-align: left; }
th { position: sticky; top: 0; background: var(--card); font-weight: 600; }
th, td:nth-child(n+3), .prefix td { color: var(--muted); font-size: 12px; }
th:first-child { width: 27%; }
th:nth-child(n+3) { width: 84px; }
th:is(:nth-child(3), :last-child) { width: 104px; }
:is(th, td):nth-child(n+4) { text-align: right; }
:is(th, td):last-child { padding-right: 14px; }
td .link { display: block; width: 100%; line-height: 28px; }
.prefix .link { font-weight: 600; }
tbody tr:hover { background: var(--hover); }

#changes li { display: flex; align-items: center; gap: 8px; height: 30px; padding: 0 14px; }
#changes .gap { justify-content: center; color: var(--muted); font-size: 12px; font-style: italic; }
.subject { flex: 1; }
.tag { flex: none; width: 48px; border-radius: 4px; color: var(--bad); background: #e5484d1c; font-size: 11px; text-align: center; }
.tag.put { color: var(--good); background: #30a46c1f; }
.tag.expire { color: var(--warn); background: #e08a1e22; }
.state { color: var(--warn); font-size: 12px; }
.state.live { color: var(--good); }

dialog {
  width: 680px; padding: 18px 20px; border: 1px solid var(--line); border-radius: 12px;
  background: var(--card); color: inherit; box-shadow: 0 16px 48px #0004;
}
dialog::backdrop { background: #0b0e1488; }
#token-dialog { width: 400px; }
dialog form { display: flex; flex-direction: column; gap: 12px; }
dialog h2 { font-size: 16px; }
dialog label { display: flex; flex: 1; flex-direction: column; gap: 3px; color: var(--muted); font-size: 12px; }
.fields, .actions { display: flex; flex-wrap: wrap; align-items: center; gap: 8px; }
textarea { resize: vertical; }
pre { max-height: 140px; padding: 6px 10px; overflow: auto; border-radius: 6px; background: var(--page); white-space: pre-wrap; overflow-wrap: anywhere; }

@media (max-width: 1000px) {
  body { height: auto; }
  #facts { justify-content: start; min-width: 60%; }
  .charts { grid-template-columns: 1fr 1fr; }
  main { grid-template-columns: 1fr; }
  .scroll { flex: auto; max-height: 60vh; }
}
@media (max-width: 560px) {
  .charts { grid-template-columns: 1fr; }
}
`;
