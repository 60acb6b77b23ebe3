//! Pages. Each is one file, which needs no network.

mod answer;
mod index;
mod report;
mod trial;
mod violation;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::escape::{link, printable};
use crate::plot::Figure;
use crate::text;
pub(crate) use index::index;
pub(crate) use report::{details, violations, write_report};

pub(crate) fn page(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { (title) }
                (body)
                div #tip hidden {}
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    printable(&page.0)
}

/// The first row is the header. With no other, there is no table.
pub(crate) fn table(rows: &[Vec<String>]) -> Markup {
    let Some((header, body)) = rows.split_first().filter(|(_, body)| !body.is_empty()) else {
        return html! {};
    };
    let class = |column: usize| match text::is_numeric(rows, column) {
        true => Some("number"),
        false => body.iter().any(|row| row[column].len() > 48).then_some("prose"),
    };
    let classes: Vec<Option<&str>> = (0..header.len()).map(class).collect();
    html! {
        div.wide { table {
            thead { tr { @for (cell, class) in header.iter().zip(&classes) { th class=[class] tabindex="0" { (cell) } } } }
            tbody { @for row in body { tr { @for (cell, class) in row.iter().zip(&classes) { td class=[class] { (cell) } } } } }
        } }
    }
}

/// `folder` leads from the page to where the figure's path starts.
pub(crate) fn figure(figure: &Figure, folder: &str) -> Markup {
    let path = link(&format!("{folder}{}", figure.path));
    html! {
        figure {
            (PreEscaped(&figure.svg))
            figcaption.quiet { a href={ (path) ".svg" } { "SVG" } " · " a href={ (path) ".csv" } { "CSV" } }
        }
    }
}

pub(crate) fn figures(figures: &[Figure]) -> Markup {
    html! { div.figures { @for one in figures { (figure(one, "")) } } }
}
