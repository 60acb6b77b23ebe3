//! Measures and wraps text. No font is available, so the widths are those of a wide one, DejaVu
//! Sans.

use crate::escape::printable;

pub(super) fn width(text: &str, size: i32) -> i32 {
    let ems = |letter: char| match letter {
        _ if " ilj.,:;|'I/".contains(letter) => 0.34,
        _ if "ftr()[]-!".contains(letter) => 0.42,
        _ if "mMW@%".contains(letter) => 1.0,
        'a'..='v' | 'x'..='z' | '0'..='9' | '_' | 'µ' => 0.64,
        '\0'..='~' => 0.84,
        '\u{7f}'..='\u{1fff}' => 1.1,
        _ => 1.3,
    };
    (text.chars().map(ems).sum::<f64>() * f64::from(size)).ceil() as i32
}

/// Wraps `text` into lines of at most `max_width` pixels. If more than `max_lines` are needed, the
/// last one ends in `…`.
pub(super) fn wrap(text: &str, size: i32, max_width: i32, max_lines: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split_whitespace() {
        match lines.last_mut() {
            Some(line) if width(&format!("{line} {word}"), size) <= max_width => {
                *line += &format!(" {word}")
            }
            _ => {
                let mut line = String::new();
                for letter in word.chars() {
                    if !line.is_empty() && width(&format!("{line}{letter}"), size) > max_width {
                        lines.push(std::mem::take(&mut line));
                    }
                    line.push(letter);
                }
                lines.push(line);
            }
        }
    }
    if lines.len() > max_lines {
        lines.truncate(max_lines);
        let last = &mut lines[max_lines - 1];
        while width(&format!("{last}…"), size) > max_width && last.pop().is_some() {}
        last.push('…');
    }
    lines
}

#[test]
fn no_line_is_wider_than_its_room() {
    assert_eq!(wrap("ab  cd\nef", 10, 30, 3), ["ab cd", "ef"]);
    assert_eq!(wrap("aaaaaaaaaaaa", 10, 30, 2), ["aaaa", "aa…"]);
    assert!(wrap(" ", 10, 30, 2).is_empty());
}
