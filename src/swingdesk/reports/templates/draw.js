// The tool bar is left out: it links to the web. Drag to zoom, and double-click to go back.
for (const chart of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(chart.dataset.plot);
  Plotly.newPlot(chart, data, layout, { displayModeBar: false, responsive: true });
}
