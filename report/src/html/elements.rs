//! The building blocks of every page: its skeleton, tables and plots.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::escape::{link, printable};
use crate::format::is_numeric;
use crate::plot::Figure;

/// A table on a page has at most this many rows. The CSV files have them all.
const MAX_ROWS: usize = 1000;
/// A plot larger than this is not inlined in its page, but loaded from its own file when it comes
/// into view.
const MAX_PLOT_BYTES: usize = 200_000;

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

/// Renders a table whose first row is the header. With no other rows, it renders nothing.
pub(crate) fn table(rows: &[Vec<String>]) -> Markup {
    let Some((header, body)) = rows.split_first().filter(|(_, body)| !body.is_empty()) else {
        return html! {};
    };
    let omitted = body.len().saturating_sub(MAX_ROWS);
    let body = &body[..body.len() - omitted];
    let class = |column: usize| {
        if is_numeric(rows, column) {
            Some("number")
        } else if body.iter().any(|row| row[column].len() > 48) {
            Some("prose")
        } else {
            None
        }
    };
    let classes: Vec<Option<&str>> = (0..header.len()).map(class).collect();
    html! {
        div.wide { table {
            thead { tr { @for (cell, class) in header.iter().zip(&classes) { th class=[class] tabindex="0" { (cell) } } } }
            tbody { @for row in body { tr { @for (cell, class) in row.iter().zip(&classes) { td class=[class] { (cell) } } } } }
        } }
        @if omitted > 0 { p.quiet { (omitted) " more rows are not shown. The result folder's tables have them all." } }
    }
}

/// Renders a plot. `folder` is the path from the page to the folder that the figure's path is
/// relative to.
pub(crate) fn figure(figure: &Figure, folder: &str) -> Markup {
    render_figure(figure, folder, figure.svg.len() <= MAX_PLOT_BYTES)
}

fn render_figure(figure: &Figure, folder: &str, is_inline: bool) -> Markup {
    let path = link(&format!("{folder}{}", figure.path));
    html! {
        figure {
            @if is_inline {
                (PreEscaped(&figure.svg))
            } @else {
                img src={ (path) ".svg" } alt=(figure.title) width=(figure.size.0) height=(figure.size.1) loading="lazy";
            }
            figcaption.quiet { a href={ (path) ".svg" } { "SVG" } " · " a href={ (path) ".csv" } { "CSV" } }
        }
    }
}

pub(crate) fn figures(figures: &[Figure]) -> Markup {
    html! { div.figures { @for plot in figures { (figure(plot, "")) } } }
}

/// Renders plots as [`figures`] does, but each is loaded from its own file.
pub(super) fn linked_figures(figures: &[Figure]) -> Markup {
    html! { div.figures { @for plot in figures { (render_figure(plot, "", false)) } } }
}
