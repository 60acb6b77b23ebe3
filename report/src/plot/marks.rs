//! Draws a chart's data as SVG. Plotters is not used here, because it offers no dashes and no
//! tooltips.

use maud::{Markup, html};
use netlr_loadgen::Bounds;

use super::axis::Scale;
use super::chart::{Chart, Dot, Series};
use super::frame::{Frame, SAMPLE};
use super::look::Look;

/// The share of a name's width that its bars take.
const BARS_WIDTH: f64 = 0.75;
/// A dense curve has this many markers, and at most this many tooltips.
const SPARSE_MARKERS: usize = 6;
const MOST_TIPS: usize = 100;

type Pixel = (f64, f64);

pub(super) fn draw(chart: &Chart, frame: &Frame) -> Markup {
    let has_bars = matches!(chart.x.scale, Scale::Names(_));
    html! {
        @for (series, &(x, y)) in chart.series.iter().zip(&frame.legend) {
            @let (x, y, width) = (f64::from(x), f64::from(y), f64::from(SAMPLE));
            @if has_bars {
                (series.look.bar((x + 4.0, y - 6.0), (width - 8.0, 12.0)))
            } @else {
                (series.look.line(&[(x, y), (x + width, y)], 1.8))
            }
            (series.look.marker((x + width - if has_bars { 20.0 } else { 6.0 }, y), false))
        }
        @for (x, label) in &chart.events {
            path d=(format!("M{:.1} {}V{}", frame.place(*x, 0.0).0, frame.up.1 - 3, frame.up.0))
                stroke="#666" stroke-dasharray="3 3" { title { (label) } }
        }
        @for (index, series) in chart.series.iter().enumerate() {
            g.series aria-label=(series.label) {
                @if has_bars { (bars(chart, frame, index)) } @else { (curve(chart, frame, series, index)) }
            }
        }
    }
}

fn curve(chart: &Chart, frame: &Frame, series: &Series, index: usize) -> Markup {
    let pixels: Vec<Pixel> = series
        .dots
        .iter()
        .map(|dot| frame.place(dot.x, dot.y))
        .collect();
    let every = if chart.is_dense {
        pixels.len().div_ceil(SPARSE_MARKERS).max(1)
    } else {
        1
    };
    // Each series offsets its markers, so that those of overlapping curves stay visible.
    let offset = index * every / chart.series.len();
    let dots = || series.dots.iter().zip(&pixels).enumerate();
    let is_lone = |place: usize| place == 0 || !series.dots[place - 1].is_doubtful;
    html! {
        (series.look.line(&pixels, if pixels.len() > MOST_TIPS { 1.0 } else { 1.8 }))
        @for (place, (dot, pixel)) in dots() {
            @if place % every == offset || dot.is_doubtful && is_lone(place) {
                (marked(frame, series.look, dot, *pixel))
            }
        }
        g fill-opacity="0" {
            @for (_, (dot, pixel)) in dots().step_by(if chart.is_dense { pixels.len().div_ceil(MOST_TIPS).max(1) } else { 1 }) {
                (tip(chart, series, dot, *pixel))
            }
        }
    }
}

/// Draws a series as bars, because a line between names would suggest values between them.
fn bars(chart: &Chart, frame: &Frame, index: usize) -> Markup {
    let series = &chart.series[index];
    let count = chart.series.len() as f64;
    let step = ((frame.place(1.0, 0.0).0 - frame.place(0.0, 0.0).0) * BARS_WIDTH / count).min(56.0);
    html! {
        @for dot in &series.dots {
            @let (x, y) = frame.place(dot.x, dot.y);
            @let x = x + step * (index as f64 - (count - 1.0) / 2.0);
            @let protocol = chart.x.scale.name(dot.x).filter(|_| chart.x.column == "protocol");
            @let look = protocol.map_or(series.look, |name| Look::new(name, series.look.variant));
            (look.bar((x - step * 0.42, y), (step * 0.84, f64::from(frame.up.0) - y)))
            (marked(frame, look, dot, (x, y)))
            g fill-opacity="0" { (tip(chart, series, dot, (x, y))) }
        }
    }
}

/// Draws a dot's marker and its whiskers.
fn marked(frame: &Frame, look: Look, dot: &Dot, (x, y): Pixel) -> Markup {
    let across = |Bounds { low, high }| [low, high].map(|end| (frame.place(end, dot.y).0, y));
    let up = |Bounds { low, high }| [low, high].map(|end| (x, frame.place(dot.x, end).1));
    html! {
        @if let Some(bounds) = dot.bounds[0] { (whisker(frame, look, across(bounds), "m0-3v6")) }
        @if let Some(bounds) = dot.bounds[1] { (whisker(frame, look, up(bounds), "m-3 0h6")) }
        (look.marker((x, y), dot.is_doubtful))
    }
}

/// Draws a confidence interval. An end outside the plot stops at the edge and has no cap, because a
/// cap would look like the interval's limit.
fn whisker(frame: &Frame, look: Look, ends: [Pixel; 2], cap: &str) -> Markup {
    let within = |value: f64, (a, b): (i32, i32)| value.clamp(a.min(b).into(), a.max(b).into());
    let inside = |(x, y): Pixel| (within(x, frame.across), within(y, frame.up));
    let at = |(x, y): Pixel| format!("{x:.1} {y:.1}");
    let capped = ends.into_iter().filter(|end| inside(*end) == *end);
    let caps: String = capped.map(|end| format!("M{}{cap}", at(end))).collect();
    html! { path.whisker d={ "M" (at(inside(ends[0]))) "L" (at(inside(ends[1]))) (caps) } stroke=(look.colour()) {} }
}

fn tip(chart: &Chart, series: &Series, dot: &Dot, (x, y): Pixel) -> Markup {
    html! {
        circle cx=(format!("{x:.0}")) cy=(format!("{y:.0}")) r="7" {
            title {
                @if chart.series.len() > 1 { (series.label) ", " }
                (chart.x.scale.show(dot.x)) ": " (chart.y.scale.show(dot.y))
                @if let Some(bounds) = dot.bounds[1] { " (" (chart.interval(bounds)) ")" }
            }
        }
    }
}
