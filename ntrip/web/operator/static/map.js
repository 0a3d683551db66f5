// The map. Leaflet takes a string for markup, so it is only ever given elements.

import { $, h, show } from "./dom.js";
import { paint } from "./uplift.js";
import { toneOf } from "./views.js";
import { count } from "./words.js";

const SWITZERLAND = [[45.8, 5.95], [47.82, 10.5]];
const COLOURS = { good: "#0f8a48", other: "#1f66c1", bad: "#c4261d" };
const MOST_NAMED_BASES = 40;
const LETTER_PX = 8;
const LINE_PX = 16;

export class Chart {
  #map = L.map("map", { zoomSnap: 0.1, minZoom: 2, maxZoom: 17, preferCanvas: true, worldCopyJump: true });
  #dots = L.featureGroup();
  #bases = L.layerGroup();
  #basesDrawn = "";
  #namedBases = [];
  #towns = [];
  #names = L.layerGroup();
  #fields = [];
  #overlay = null;
  #isFramed = false;

  constructor(tiles, onMove, onRover) {
    const map = this.#map.fitBounds(SWITZERLAND);
    map.attributionControl.setPrefix("Leaflet").addAttribution("Natural Earth");
    L.control.scale({ imperial: false }).addTo(map);
    // Below, between and above Leaflet's own panes for tiles (200) and for dots (400).
    for (const [pane, zIndex] of [["land", 100], ["uplift", 250], ["borders", 300], ["towns", 350]]) {
      map.createPane(pane).style.zIndex = zIndex;
    }
    if (tiles) {
      map.getPane("uplift").style.opacity = 0.55;
      L.tileLayer(tiles, { attribution: "© swisstopo", minZoom: 7, bounds: SWITZERLAND }).addTo(map);
    }
    this.#bases.addTo(map);
    this.#dots.addTo(map).on("click", (event) => onRover(event.propagatedFrom.options.rover));
    this.#names.addTo(map);
    map.on("moveend", onMove).on("zoomend", () => this.#showNames());
    new ResizeObserver(() => map.invalidateSize()).observe($("map"));
    $("model").onchange = () => {
      this.#showField();
      map.fitBounds(this.#fields[$("model").selectedIndex].bounds_deg);
    };
    fetch("static/operator/outlines.json").then((answer) => answer.json()).then((outlines) => {
      const draw = (pane, style) => L.geoJSON(outlines, { pane, style, interactive: false }).addTo(map);
      draw("land", { stroke: false, fillColor: "#f3f2ee", fillOpacity: 1 });
      draw("borders", { fill: false, color: "#4a5563", weight: 1, opacity: 0.8 });
    });
    // The national map has names of its own.
    if (!tiles) fetch("static/operator/towns.json").then((answer) => answer.json()).then((towns) => {
      this.#towns = towns;
      this.#showNames();
    });
  }

  get view() {
    const bounds = this.#map.getBounds().pad(0.1);
    return { west: bounds.getWest(), south: bounds.getSouth(), east: bounds.getEast(), north: bounds.getNorth() };
  }

  setFields(fields) {
    this.#fields = fields;
    $("model").replaceChildren(...fields.map((field) => h("option", {}, field.name)));
    $("model").hidden = fields.length < 2;
    this.#showField();
  }

  update({ bases, bases_in_view, rovers, rover }) {
    this.#frame(bases.map(([, place]) => place));
    this.#showBases(bases);
    this.#dots.clearLayers();
    const radius = rovers.dots.length > 200 ? 3.5 : 6;
    for (const [id, place, fix, waiting] of rovers.dots) {
      const style = { radius, color: "#fff", weight: radius / 4, fillColor: COLOURS[toneOf(fix, waiting)] };
      L.circleMarker(place, { ...style, fillOpacity: 1, rover: id }).addTo(this.#dots);
    }
    if (rover?.position) this.#showChosen(rover);
    const parts = [[rovers.dots.length, rovers.in_view, "rovers"], [bases.length, bases_in_view, "bases"]]
      .filter(([drawn, all]) => drawn < all).map(([drawn, all, what]) => `${count(drawn)} of the ${count(all)} ${what}`);
    show($("thinned"), parts.length > 0 && `${parts.join(" and ")} here are drawn; zoom in or search for the rest.`);
  }

  reveal({ lat_deg, lon_deg }) {
    if (!this.#map.getBounds().contains([lat_deg, lon_deg])) this.#map.panTo([lat_deg, lon_deg]);
  }

  /** Once: Switzerland or the model's area if the service is there, and else wherever its bases are. */
  #frame(places) {
    if (this.#isFramed) return;
    this.#isFramed = true;
    const areas = [...this.#fields.map((field) => field.bounds_deg), SWITZERLAND].map((one) => L.latLngBounds(one));
    const area = areas.find((one) => places.every((place) => one.contains(place))) ?? L.latLngBounds(places).pad(0.2);
    const isSwiss = area.contains(SWITZERLAND) && L.latLngBounds(SWITZERLAND).pad(1).contains(area);
    const options = { maxZoom: 9, padding: [8, 8], animate: false };
    this.#map.invalidateSize().fitBounds(isSwiss ? L.latLngBounds(SWITZERLAND).extend(places) : area, options);
  }

  #showField() {
    const field = this.#fields[$("model").selectedIndex];
    const picture = field && paint(field);
    this.#overlay?.remove();
    $("uplift").hidden = !picture;
    if (!picture) return;
    this.#overlay = L.svgOverlay(picture.canvas, field.bounds_deg, { pane: "uplift" }).addTo(this.#map);
    $("scale").replaceChildren(...picture.scale);
    show($("uplift-title"), h("b", {}, "Uplift in mm/yr"), ` · ${field.name}, in ${field.frame} `,
      field.provisional && h("span", { class: "badge caution" }, "provisional"));
  }

  #showBases(bases) {
    if (this.#basesDrawn === JSON.stringify(bases)) return;
    this.#basesDrawn = JSON.stringify(bases);
    this.#bases.clearLayers();
    for (const [name, place, isWell] of bases) {
      const icon = L.divIcon({ className: isWell ? "base-marker" : "base-marker down", iconSize: [15, 15] });
      L.marker(place, { icon, title: name, keyboard: false }).addTo(this.#bases);
    }
    this.#namedBases = bases.length <= MOST_NAMED_BASES ? bases : [];
    this.#showNames();
  }

  /** Of bases and then towns, those that cover no earlier one. */
  #showNames() {
    const taken = [];
    this.#names.clearLayers();
    for (const [name, place, className, pane] of [
      ...this.#namedBases.map(([name, place]) => [name, place, "base-name", "tooltipPane"]),
      ...this.#towns.map(([name, ...place]) => [name, place, "town", "towns"]),
    ]) {
      const at = this.#map.project(place);
      const box = L.bounds(at.subtract([6, LINE_PX / 2]), at.add([16 + LETTER_PX * name.length, LINE_PX / 2]));
      if (taken.some((other) => other.intersects(box))) continue;
      taken.push(box);
      const icon = L.divIcon({ className, html: h("span", {}, name), iconSize: [4, 4] });
      L.marker(place, { icon, pane, interactive: false, keyboard: false }).addTo(this.#names);
    }
  }

  #showChosen({ position, height_grid }) {
    const style = { color: "#18212b", weight: 2, fill: false, interactive: false };
    L.circleMarker([position.lat_deg, position.lon_deg], { ...style, radius: 11 }).addTo(this.#dots);
    if (!height_grid) return;
    const [south, north, west, east] = height_grid.cell_deg;
    L.rectangle([[south, west], [north, east]], { ...style, weight: 1, dashArray: "4" }).addTo(this.#dots);
  }
}
