//! The operations that prove a violation, as a timeline.

use maud::{Markup, html};
use netlr_checker::file::Names;
use netlr_checker::{Kind, NEVER, Violation};

const WIDTH: usize = 640;
const LEFT: usize = 80;
const ROW: usize = 38;

/// Draws the violation's operations. Only the order of the times matters to the proof, so they are
/// spaced evenly. On a true scale, a read of microseconds would vanish beside a write that was
/// seconds earlier.
pub(crate) fn timeline(violation: &Violation) -> Markup {
    let names = Names::default();
    let operations = &violation.operations;
    let mut times: Vec<u64> = operations
        .iter()
        .flat_map(|op| [op.start, op.end])
        .collect();
    times.sort_unstable();
    times.dedup();
    let step = (WIDTH - LEFT - 100) / times.len().saturating_sub(1).max(1);
    let x = |time: u64| LEFT + times.partition_point(|earlier| *earlier < time) * step;
    let height = operations.len() * ROW + 30;
    html! {
        svg.history xmlns="http://www.w3.org/2000/svg" width=(WIDTH) height=(height) viewBox={ "0 0 " (WIDTH) " " (height) }
            font-family="sans-serif" font-size="12" role="img" aria-label="Timeline of the violation" {
            @for time in times.iter().filter(|time| **time != NEVER) {
                line x1=(x(*time)) x2=(x(*time)) y1="0" y2=(height - 24) stroke="#e4e4e4" {}
            }
            @for (row, op) in operations.iter().enumerate() {
                @let y = row * ROW + 20;
                text x="4" y=(y + 10) { (names.client(op.client)) }
                text x=(x(op.start)) y=(y - 4) { (op.describe(&names)) @if op.end == NEVER { ", never answered" } }
                rect x=(x(op.start)) y=(y) width=((x(op.end) - x(op.start)).max(2)) height="12"
                    fill=(if op.kind == Kind::Read { "#0072b2" } else { "#d55e00" })
                    fill-opacity=(if op.end == NEVER { "0.4" } else { "1" }) {}
            }
            text x=(LEFT) y=(height - 6) fill="#5a5a5a" { "time, in order but not to scale →" }
        }
    }
}
