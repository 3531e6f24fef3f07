#include "lab/report/view.hpp"

namespace larder::report {
namespace {

constexpr std::string_view kStyle = R"(
:root {
  color-scheme: light dark;
  --paper: #fbfaf7; --card: #fff; --ink: #1f2428; --soft: #5d666e; --rule: #e2dfd8;
  --accent: #0b7a5c; --tint: #e8f4ef;
}
@media screen and (prefers-color-scheme: dark) {
  :root {
    --paper: #15181b; --card: #1d2125; --ink: #e8eaec; --soft: #a0a9b1; --rule: #343a40;
    --accent: #3fc9a0; --tint: #19332b;
  }
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--paper); color: var(--ink); font: 15px/1.5 system-ui, sans-serif; }
main { max-width: 1120px; margin: auto; padding: 36px 20px 56px; }
section { margin-top: 44px; }
h1, h2, h3 { line-height: 1.25; margin: 0 0 8px; }
h1 { font-size: 28px; }
h2 { font-size: 20px; }
h3 { font-size: 16px; margin-top: 22px; }
.trace, dd, dt, li, .key, .verdict { overflow-wrap: anywhere; }
p { margin: 0 0 14px; max-width: 56em; color: var(--soft); }
ul { padding-left: 18px; color: var(--soft); }
code { white-space: nowrap; font-size: .9em; }
pre { margin: 6px 0; overflow-x: auto; font-size: 14px; }
.brand { color: var(--accent); font-weight: 700; letter-spacing: .08em; text-transform: uppercase; margin-bottom: 4px; }
.verdict { color: var(--ink); font-size: 19px; }

.cards { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(160px, 100%), 1fr)); margin: 22px 0 0; }
.cards div, figure, .wide { background: var(--card); border: 1px solid var(--rule); border-radius: 8px; padding: 12px 16px; margin: 0; break-inside: avoid; }
.cards div:first-child { background: var(--tint); border-color: var(--accent); }
.cards dt, .cards dd { margin: 0; color: var(--soft); font-size: 14px; }
.cards b { display: block; color: var(--ink); font-size: 28px; line-height: 1.3; }
.pair { display: grid; gap: 14px; grid-template-columns: repeat(auto-fill, minmax(min(400px, 100%), 1fr)); }
#method { gap: 36px; }
.facts { display: grid; grid-template-columns: fit-content(40%) 1fr; gap: 4px 18px; margin: 12px 0; }
.facts dt { font-weight: 600; }
.facts dd { margin: 0; color: var(--soft); }

figcaption { font-weight: 600; margin-bottom: 6px; }
svg { display: block; width: 100%; }
svg text { fill: var(--soft); font-size: 13px; text-anchor: middle; }
svg .y { text-anchor: end; dominant-baseline: middle; }
.grid { stroke: var(--rule); }
.axis { stroke: var(--soft); }
.c0 { --c: var(--accent); } .c1 { --c: #e08a00; } .c2 { --c: #3b82d6; } .c3 { --c: #d1489a; }
.c4 { --c: #8b66d9; } .c5 { --c: #d9482f; } .c6 { --c: #27b0c9; } .c7 { --c: #93a021; }
.lru { --c: var(--ink); }
.bound { --c: var(--soft); }
polyline { fill: none; stroke: var(--c); stroke-width: 1.3; stroke-linejoin: round; }
circle { fill: var(--c); stroke: transparent; stroke-width: 8; }
.lead polyline { stroke-width: 2.4; }
.bound circle { fill: var(--card); stroke: var(--c); stroke-width: 1.3; }
.b0 polyline { stroke-dasharray: 6 4; } .b1 polyline { stroke-dasharray: 1.5 3; } .b2 polyline { stroke-dasharray: 12 3; }
.legend { display: flex; flex-wrap: wrap; margin: 0 0 8px; max-width: none; color: var(--ink); }
.key { padding-right: 18px; cursor: default; }
.key::before { content: ""; display: inline-block; width: 26px; height: 3px; margin: 0 6px 4px 0; background: var(--c); }
.key.bound::before { height: 2px; background: repeating-linear-gradient(90deg, var(--c) 0 var(--on), transparent 0 var(--all)); }
.b0 { --on: 6px; --all: 10px; } .b1 { --on: 2px; --all: 5px; } .b2 { --on: 12px; --all: 15px; }
.plots:has(.key:is(:hover, :focus)) .series { opacity: .12; }

input { position: absolute; opacity: 0; }
label { display: inline-block; margin: 0 6px 6px 0; padding: 5px 16px; border: 1px solid var(--rule); border-radius: 99px; background: var(--card); cursor: pointer; }
input:checked + label { background: var(--accent); border-color: var(--accent); color: var(--paper); }
input:focus-visible + label { outline: 2px solid var(--ink); outline-offset: 1px; }
.panel { display: none; }
.wide { overflow-x: auto; padding: 6px; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 10px; text-align: right; white-space: nowrap; font-weight: 400; }
th:first-child, thead th:nth-child(2) { text-align: left; }
thead th { color: var(--soft); font-size: 13px; border-bottom: 1px solid var(--rule); }
small { color: var(--soft); }
.best > * { background: var(--tint); font-weight: 600; }
.bar { width: 38%; min-width: 110px; }
.bar div { display: flex; height: 14px; }
.bar i, .bar b { background: var(--c); }
.bar i { opacity: .25; }

@media (max-width: 560px) {
  h1 { font-size: 22px; }
  .cards b { font-size: 22px; }
  figure { padding: 10px; }
  svg text { font-size: 16px; }
}
@media print {
  * { print-color-adjust: exact; }
  body { background: none; font-size: 12px; }
  .pair { grid-template-columns: 1fr 1fr; }
  .panel { display: block; break-inside: avoid; }
  label { display: none; }
}
)";

}  // namespace

Html style_sheet(const View& view) {
  Html sheet = Html::trusted(kStyle);
  for (std::size_t i = 0; i < view.ascending_sizes().size(); ++i) {
    sheet += html("#size{0}:checked ~ #panel{0} {{ display: block; }}\n", i);
  }
  for (std::size_t i = 0; i < view.policies().size(); ++i) {
    sheet += html(".plots:has(.key.p{0}:is(:hover, :focus)) .series.p{0} {{ opacity: 1; }}\n", i);
  }
  return sheet;
}

}  // namespace larder::report
