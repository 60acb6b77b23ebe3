//! Reads text files in UTF-8, UTF-16 or a code page, with or without a byte order mark, and with
//! any line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// The size limit for a file that is read whole, and for one line of a stream.
const MAX_BYTES: usize = 1 << 20;

/// Returns the text of a file, with LF line ends and with no-break spaces turned into plain spaces.
///
/// An error gives the cause but not the path, which the caller should add.
pub fn read(path: &Path) -> io::Result<String> {
    let bytes = read_limited(path).map_err(|error| match error.kind() {
        ErrorKind::NotFound => io::Error::new(error.kind(), "no such file"),
        kind => io::Error::new(kind, format!("cannot read it: {error}")),
    })?;
    if bytes.len() > MAX_BYTES {
        return Err(io::Error::other(
            "the file is larger than 1 MiB; is it the right one?",
        ));
    }
    let mut lines = Lines::new(&bytes[..])?;
    let mut text = String::new();
    while let Some(line) = lines.read()? {
        text.extend([&line.replace('\u{a0}', " "), "\n"]);
    }
    Ok(text)
}

/// Reads at most one byte more than [`MAX_BYTES`], which is enough to show that a file is too large.
fn read_limited(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Reads a file of any length, one line at a time.
pub struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    /// The current line, without its line end.
    bytes: Vec<u8>,
    /// The current line as UTF-8, if `bytes` is not valid UTF-8.
    decoded: String,
    /// Whether the last line ended in CR, so that an LF after it belongs to the same line end.
    is_after_cr: bool,
}

impl<'a> Lines<'a> {
    /// Detects the encoding of `input` from its first two bytes.
    pub fn new(mut input: impl Read + 'a) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(2).read_to_end(&mut start)?;
        // UTF-16 starts with a byte order mark, or with a character that has one zero byte.
        let utf16 = match start[..] {
            [0xff, 0xfe] | [1..=0xff, 0] => Some(UTF_16LE),
            [0xfe, 0xff] | [0, 1..=0xff] => Some(UTF_16BE),
            _ => None,
        };
        let whole = Cursor::new(start).chain(input);
        let input: Box<dyn Read> = match utf16 {
            Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(utf16).build(whole)),
            None => Box::new(whole),
        };
        Ok(Self {
            input: BufReader::new(input),
            bytes: Vec::new(),
            decoded: String::new(),
            is_after_cr: false,
        })
    }

    /// Returns the next line without its line end, or `None` at the end of the input.
    pub fn read(&mut self) -> io::Result<Option<&str>> {
        if !self.read_line_bytes()? {
            return Ok(None);
        }
        // In files that were concatenated, any line can start with a byte order mark.
        let bytes = self
            .bytes
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&self.bytes);
        if let Ok(line) = str::from_utf8(bytes) {
            return Ok(Some(line));
        }
        // Bytes that are not UTF-8 are assumed to be Windows-1252. Keys and numbers are ASCII in
        // every code page, so a wrong guess can only garble a name. The valid parts of the line are
        // left alone, so the name is garbled in the same way on every line.
        self.decoded.clear();
        for chunk in bytes.utf8_chunks() {
            let (guessed, _) = WINDOWS_1252.decode_without_bom_handling(chunk.invalid());
            self.decoded.push_str(chunk.valid());
            self.decoded.push_str(&guessed);
        }
        Ok(Some(&self.decoded))
    }

    /// Reads the next line into `self.bytes`. Returns whether there was a line.
    fn read_line_bytes(&mut self) -> io::Result<bool> {
        self.bytes.clear();
        if self.is_after_cr && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.bytes.is_empty());
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            self.is_after_cr = buffer.get(length) == Some(&b'\r');
            self.bytes.extend_from_slice(&buffer[..length]);
            self.input.consume(end.map_or(length, |end| end + 1));
            if self.bytes.len() > MAX_BYTES {
                return Err(io::Error::other(
                    "the line is longer than 1 MiB; put each record on a line of its own",
                ));
            } else if end.is_some() {
                return Ok(true);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(input: impl Read) -> io::Result<Vec<String>> {
        let mut lines = Lines::new(input)?;
        std::iter::from_fn(|| lines.read().map(|line| line.map(String::from)).transpose()).collect()
    }

    #[test]
    fn every_encoding_and_line_end_gives_the_same_lines() {
        for text in ["5 µs\n\nlast", "5 µs\r\n\r\nlast\r\n", "5 µs\r\rlast\r"] {
            let mut saved = vec![WINDOWS_1252.encode(text).0.into_owned()];
            for text in [text.to_owned(), format!("\u{feff}{text}")] {
                let wide = [u16::to_le_bytes, u16::to_be_bytes];
                saved.extend(wide.map(|bytes| text.encode_utf16().flat_map(bytes).collect()));
                saved.push(text.into_bytes());
            }
            for bytes in saved {
                for cut in 0..bytes.len() {
                    assert_eq!(
                        lines(bytes[..cut].chain(&bytes[cut..])).unwrap(),
                        ["5 µs", "", "last"],
                        "{bytes:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn a_stray_byte_changes_no_other_name_on_its_line() {
        assert_eq!(lines(&b"\xc3\xa9 \xb5"[..]).unwrap(), ["é µ"]);
    }

    #[test]
    fn what_has_no_end_is_refused() {
        assert!(
            lines(io::repeat(b'x'))
                .unwrap_err()
                .to_string()
                .contains("longer than 1 MiB")
        );
        assert!(
            read("/dev/zero".as_ref())
                .unwrap_err()
                .to_string()
                .contains("larger than 1 MiB")
        );
    }
}
