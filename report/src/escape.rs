//! Escapes users' text for terminals, XML, Markdown, links and file names.

/// Replaces control characters other than newline and tab. XML cannot represent most of them, and a
/// terminal would obey them.
pub(crate) fn printable(text: &str) -> String {
    let is_banned = |letter: char| {
        letter.is_control() && !"\n\t".contains(letter)
            || ['\u{fffe}', '\u{ffff}'].contains(&letter)
    };
    text.chars()
        .map(|letter| {
            if is_banned(letter) {
                '\u{fffd}'
            } else {
                letter
            }
        })
        .collect()
}

/// Escapes Markdown's syntax, and puts the text on one line so that it fits a table's cell.
pub(crate) fn markdown(text: &str) -> String {
    let mut escaped = String::new();
    for letter in printable(text).chars() {
        match letter {
            '\n' | '\t' => escaped.push(' '),
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            _ if "\\`*_[]|~#$".contains(letter) => escaped.extend(['\\', letter]),
            _ => escaped.push(letter),
        }
    }
    escaped
}

/// Percent-encodes a relative path, so that no browser takes part of it for a scheme, a query or a
/// fragment.
pub(crate) fn link(path: &str) -> String {
    let mut encoded = String::new();
    for byte in path.bytes() {
        if byte.is_ascii_alphanumeric() || b"/.-_".contains(&byte) {
            encoded.push(char::from(byte));
        } else {
            encoded += &format!("%{byte:02X}");
        }
    }
    encoded
}

/// Makes `name` short and safe enough to be part of a file's name.
pub fn file_name(name: &str) -> String {
    let safe = |letter: char| {
        if letter.is_alphanumeric() || letter == '_' {
            letter
        } else {
            '-'
        }
    };
    name.chars().take(50).map(safe).collect()
}
