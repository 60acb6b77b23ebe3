//! The style of a series. Its protocol sets the colour and the marker, and its variant sets the
//! dashes.

use maud::{Markup, html};

/// A protocol's index here sets its colour and its marker, so add new names at the end. The list is
/// fixed, and not taken from the binary's registry, so that every binary draws a result in the same
/// way.
const KNOWN_PROTOCOLS: [&str; 20] = [
    "netlr",
    "netlr-paper",
    "cr",
    "unreplicated",
    "hermes",
    "harmonia",
    "netlr-artifact",
    "pb",
    "craq",
    "harmonia-pb",
    "vr",
    "nopaxos",
    "harmonia-vr",
    "harmonia-nopaxos",
    "archon",
    "c-quorum",
    "netchain",
    "netcraq",
    "nice",
    "noob",
];

/// Okabe and Ito's palette, which colour-blind readers can tell apart, with grey in place of
/// yellow.
const COLOURS: [&str; 8] = [
    "#0072b2", "#56b4e9", "#d55e00", "#000000", "#009e73", "#cc79a7", "#e69f00", "#787878",
];

/// The markers, as SVG paths relative to a dot. They tell protocols apart in greyscale. The numbers
/// of markers and colours are coprime, so 88 protocols each get a distinct pair.
const MARKERS: [&str; 11] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0z",
    "m0-5l5 5-5 5-5-5z",
    "m-3.5-3.5h7v7h-7z",
    "m0 5l4.5-8h-9z",
    "m0-5l4.5 8h-9z",
    "m0-2l3-3 2 2-3 3 3 3-2 2-3-3-3 3-2-2 3-3-3-3 2-2z",
    "m-1.5-5h3v3.5h3.5v3h-3.5v3.5h-3v-3.5h-3.5v-3h3.5z",
    "m5 0l-8 4.5v-9z",
    "m-5 0l8 4.5v-9z",
    "m0-6l1.5 4 4.2.2-3.3 2.6 1.1 4-3.5-2.3-3.5 2.3 1.1-4-3.3-2.6 4.2-.2z",
    "m-4-4h8l-8 8h8z",
];

const DASHES: [&str; 8] = [
    "none",
    "7 3",
    "1.5 3",
    "8 3 1.5 3",
    "14 4",
    "3.5 3",
    "8 3 1.5 3 1.5 3",
    "1.5 7",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SeriesStyle {
    /// The protocol's style index, or `None` for a series that mixes protocols.
    protocol: Option<usize>,
    pub variant: usize,
}

/// Returns a protocol's style index. A protocol that is not listed above gets one of the remaining
/// styles, by a hash of its name.
fn style_index(protocol: &str) -> usize {
    let known = KNOWN_PROTOCOLS.iter().position(|name| *name == protocol);
    let spare = COLOURS.len() * MARKERS.len() - KNOWN_PROTOCOLS.len();
    let hash = |index: usize, byte: u8| (index * 31 + usize::from(byte)) % spare;
    known.unwrap_or_else(|| KNOWN_PROTOCOLS.len() + protocol.bytes().fold(0, hash))
}

impl SeriesStyle {
    pub fn new(protocol: &str, variant: usize) -> Self {
        Self {
            protocol: (!protocol.is_empty()).then(|| style_index(protocol)),
            variant,
        }
    }

    pub(super) fn colour(self) -> &'static str {
        self.protocol
            .map_or("#555555", |index| COLOURS[index % COLOURS.len()])
    }

    pub(super) fn line(self, points: &[(f64, f64)], width: f64) -> Markup {
        let points: Vec<String> = points
            .iter()
            .map(|(x, y)| format!("{x:.1},{y:.1}"))
            .collect();
        html! {
            polyline points=(points.join(" ")) fill="none" stroke=(self.colour()) stroke-linejoin="round"
                stroke-width=(width / (1 + self.variant / DASHES.len()) as f64)
                stroke-dasharray=(DASHES[self.variant % DASHES.len()]) {}
        }
    }

    pub(super) fn marker(self, (x, y): (f64, f64), is_hollow: bool) -> Markup {
        let outline = self
            .protocol
            .map_or("", |index| MARKERS[index % MARKERS.len()]);
        html! {
            path.marker d=(format!("M{x:.1} {y:.1}{outline}")) stroke=(self.colour())
                fill=(if is_hollow { "#fff" } else { self.colour() }) {}
        }
    }

    /// Draws a bar. Variants differ in the opacity of the fill and in the dashes of the outline.
    pub(super) fn bar(self, (left, top): (f64, f64), (width, height): (f64, f64)) -> Markup {
        let [left, top, width, height] =
            [left, top, width, height].map(|size| format!("{size:.1}"));
        html! {
            rect x=(left) y=(top) width=(width) height=(height) fill=(self.colour()) stroke=(self.colour())
                fill-opacity=([0.6, 0.3, 0.05][self.variant % 3])
                stroke-dasharray=(DASHES[self.variant % DASHES.len()]) {}
        }
    }
}

#[test]
fn every_built_in_protocol_has_a_look_of_its_own() {
    assert!(netlr_protocols::PROTOCOLS.names().eq(KNOWN_PROTOCOLS));
    let names = KNOWN_PROTOCOLS.into_iter().chain(["mine", "yours"]);
    let styles = names.map(|name| SeriesStyle::new(name, 0).marker((0.0, 0.0), false).0);
    let distinct: std::collections::HashSet<_> = styles.collect();
    assert_eq!(distinct.len(), KNOWN_PROTOCOLS.len() + 2);
}
