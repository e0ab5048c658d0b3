//! The tags of an XML file, without the bulk of the text between them.

use std::ops::Range;

use super::fault::Result;
use crate::mesh::input::{Input, Window};
use crate::text;

#[derive(Default)]
pub struct Markup {
    /// The file up to its appended data, with each text replaced by its index in `texts`.
    pub xml: String,
    /// The bytes of the file that each text is, but for white space before it.
    pub texts: Vec<Range<usize>>,
    /// For each tag, where it ends in `xml` and in the file.
    ends: Vec<[usize; 2]>,
    /// Raw appended data are not XML.
    pub appended: Range<usize>,
}

impl Markup {
    pub fn read(input: &Input) -> Result<Self> {
        let (mut markup, mut window, mut at, length) = (Self::default(), input.window(), 0, input.length());
        while at < length {
            let (start, tag) = (window.position(at, |byte| !byte.is_ascii_whitespace()), window.find(at, b"<"));
            let tag = tag.unwrap_or(length);
            if start < tag {
                markup.xml += &markup.texts.len().to_string();
                markup.texts.push(start..tag);
            }
            at = end_of_tag(&mut window, tag, length);
            let bytes = &window.from(tag, at - tag)[..at - tag];
            markup.xml += &text::decode(bytes);
            markup.ends.push([markup.xml.len(), at]);
            if bytes.starts_with(b"<AppendedData") {
                markup.appended = window.find(at, b"_").ok_or("<AppendedData> is empty")? + 1..length;
                break;
            }
        }
        Ok(markup)
    }

    /// The line of the file for a place in `xml`.
    pub fn line(&self, input: &Input, position: usize) -> usize {
        let tag = self.ends.get(self.ends.partition_point(|&[end, _]| end < position));
        input.window().line_of(tag.map_or(input.length(), |&[_, end]| end))
    }
}

fn end_of_tag(window: &mut Window, start: usize, length: usize) -> usize {
    if window.from(start, 4).starts_with(b"<!--") {
        return window.find(start, b"-->").map_or(length, |end| end + 3);
    }
    let mut quote = None;
    let closes = |byte| {
        if quote.take_if(|quote| *quote == byte).is_none() && quote.is_none() && matches!(byte, b'"' | b'\'') {
            quote = Some(byte);
        }
        quote.is_none() && byte == b'>'
    };
    (window.position(start, closes) + 1).min(length)
}
