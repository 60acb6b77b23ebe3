//! Draws a chart's data as SVG. Plotters is not used here, because it offers no dashes and no
//! tooltips.

use maud::{Markup, html};
use netlr_loadgen::Bounds;

use super::axis::Scale;
use super::chart::{Chart, Dot, Series};
use super::frame::{Frame, SAMPLE_WIDTH};
use super::style::SeriesStyle;

/// The share of a name's width that its bars take.
const BARS_WIDTH: f64 = 0.75;
/// A dense curve has this many markers, and at most this many tooltips.
const SPARSE_MARKERS: usize = 6;
const MAX_TOOLTIPS: usize = 100;

type Pixel = (f64, f64);

pub(super) fn draw(chart: &Chart, frame: &Frame) -> Markup {
    let has_bars = matches!(chart.x.scale, Scale::Names(_));
    html! {
        @for (series, &(x, y)) in chart.series.iter().zip(&frame.legend) {
            @let x = f64::from(x);
            @let y = f64::from(y);
            @let width = f64::from(SAMPLE_WIDTH);
            @if has_bars {
                (series.style.bar((x + 4.0, y - 6.0), (width - 8.0, 12.0)))
            } @else {
                (series.style.line(&[(x, y), (x + width, y)], 1.8))
            }
            (series.style.marker((x + width - if has_bars { 20.0 } else { 6.0 }, y), false))
        }
        @for (x, label) in &chart.events {
            path d=(format!("M{:.1} {}V{}", frame.pixel(*x, 0.0).0, frame.y_pixels.1 - 3, frame.y_pixels.0))
                stroke="#666" stroke-dasharray="3 3" { title { (label) } }
        }
        @for (index, series) in chart.series.iter().enumerate() {
            g.series aria-label=(series.label) {
                @if has_bars { (bars(chart, frame, index)) } @else { (curve(chart, frame, series, index)) }
            }
        }
    }
}

fn curve(chart: &Chart, frame: &Frame, series: &Series, series_index: usize) -> Markup {
    let pixels: Vec<Pixel> = series
        .dots
        .iter()
        .map(|dot| frame.pixel(dot.x, dot.y))
        .collect();
    let marker_step = if chart.is_dense {
        pixels.len().div_ceil(SPARSE_MARKERS).max(1)
    } else {
        1
    };
    // Each series offsets its markers, so that those of overlapping curves stay visible.
    let offset = series_index * marker_step / chart.series.len();
    let tooltip_step = if chart.is_dense {
        pixels.len().div_ceil(MAX_TOOLTIPS).max(1)
    } else {
        1
    };
    let dots = || series.dots.iter().zip(&pixels).enumerate();
    // The first of a stretch of doubtful dots always gets a marker.
    let follows_sound_dot = |index: usize| index == 0 || !series.dots[index - 1].is_doubtful;
    html! {
        (series.style.line(&pixels, if pixels.len() > MAX_TOOLTIPS { 1.0 } else { 1.8 }))
        @for (index, (dot, pixel)) in dots() {
            @if index % marker_step == offset || dot.is_doubtful && follows_sound_dot(index) {
                (marker_with_whiskers(frame, series.style, dot, *pixel))
            }
        }
        g fill-opacity="0" {
            @for (_, (dot, pixel)) in dots().step_by(tooltip_step) {
                (tooltip(chart, series, dot, *pixel))
            }
        }
    }
}

/// Draws a series as bars, because a line between names would suggest values between them.
fn bars(chart: &Chart, frame: &Frame, index: usize) -> Markup {
    let series = &chart.series[index];
    let count = chart.series.len() as f64;
    let step = ((frame.pixel(1.0, 0.0).0 - frame.pixel(0.0, 0.0).0) * BARS_WIDTH / count).min(56.0);
    html! {
        @for dot in &series.dots {
            @let (x, y) = frame.pixel(dot.x, dot.y);
            @let x = x + step * (index as f64 - (count - 1.0) / 2.0);
            @let protocol = chart.x.scale.name(dot.x).filter(|_| chart.x.column == "protocol");
            @let style = protocol.map_or(series.style, |name| SeriesStyle::new(name, series.style.variant));
            (style.bar((x - step * 0.42, y), (step * 0.84, f64::from(frame.y_pixels.0) - y)))
            (marker_with_whiskers(frame, style, dot, (x, y)))
            g fill-opacity="0" { (tooltip(chart, series, dot, (x, y))) }
        }
    }
}

/// Draws a dot's marker and its whiskers.
fn marker_with_whiskers(frame: &Frame, style: SeriesStyle, dot: &Dot, (x, y): Pixel) -> Markup {
    let horizontal = |Bounds { low, high }| [low, high].map(|end| (frame.pixel(end, dot.y).0, y));
    let vertical = |Bounds { low, high }| [low, high].map(|end| (x, frame.pixel(dot.x, end).1));
    html! {
        @if let Some(bounds) = dot.bounds[0] { (whisker(frame, style, horizontal(bounds), "m0-3v6")) }
        @if let Some(bounds) = dot.bounds[1] { (whisker(frame, style, vertical(bounds), "m-3 0h6")) }
        (style.marker((x, y), dot.is_doubtful))
    }
}

/// Draws a confidence interval. An end outside the plot stops at the edge and has no cap, because a
/// cap would look like the interval's limit.
fn whisker(frame: &Frame, style: SeriesStyle, ends: [Pixel; 2], cap: &str) -> Markup {
    let within = |value: f64, (a, b): (i32, i32)| value.clamp(a.min(b).into(), a.max(b).into());
    let inside = |(x, y): Pixel| (within(x, frame.x_pixels), within(y, frame.y_pixels));
    let at = |(x, y): Pixel| format!("{x:.1} {y:.1}");
    let capped = ends.into_iter().filter(|end| inside(*end) == *end);
    let caps: String = capped.map(|end| format!("M{}{cap}", at(end))).collect();
    html! { path.whisker d={ "M" (at(inside(ends[0]))) "L" (at(inside(ends[1]))) (caps) } stroke=(style.colour()) {} }
}

fn tooltip(chart: &Chart, series: &Series, dot: &Dot, (x, y): Pixel) -> Markup {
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
