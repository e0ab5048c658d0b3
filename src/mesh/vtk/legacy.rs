//! The structure of a legacy VTK file, text or binary, of version 2 to 5.1.

use std::ops::Range;

use super::array::{Array, Storage};
use super::fault::{Result, excerpt};
use super::piece::{Lattice, Piece, Topology};
use crate::mesh::input::{Input, Window};
use crate::text;

const CUT_SHORT: &str = "the file ends too early. It was cut short: save or copy it again";
const LONGEST_WORD: usize = 1000;

struct Reader<'a> {
    window: Window<'a>,
    length: usize,
    at: usize,
    is_binary: bool,
    /// The element that arrays would have around them in an XML file.
    parent: &'static str,
    /// The tuples of an attribute there.
    tuples: usize,
    piece: Piece,
}

/// Steps over the data, and notes where they are.
pub fn parse(input: &Input) -> Result<Piece> {
    let (window, length) = (input.window(), input.length());
    let mut reader =
        Reader { window, length, at: 0, is_binary: false, parent: "FieldData", tuples: 0, piece: Piece::default() };
    match reader.all() {
        Ok(()) => Ok(reader.piece),
        Err(message) if reader.is_binary => Err(format!("byte {}: {message}", reader.at)),
        Err(message) => Err(format!("line {}: {message}", reader.window.line_of(reader.at))),
    }
}

impl Reader<'_> {
    fn all(&mut self) -> Result<()> {
        self.word();
        let _version_and_title = (self.end_line(), self.end_line());
        self.is_binary = match self.keyword().as_str() {
            "ASCII" => false,
            "BINARY" => true,
            other => return Err(format!("{} should be ASCII or BINARY", excerpt(other))),
        };
        loop {
            match self.keyword().as_str() {
                "" => return Ok(()),
                keyword => self.section(keyword)?,
            }
        }
    }

    fn section(&mut self, keyword: &str) -> Result<()> {
        match keyword {
            "DATASET" => {
                self.piece.topology = match self.keyword().as_str() {
                    "UNSTRUCTURED_GRID" => Topology::Streams,
                    "POLYDATA" => Topology::Surface([0; 4]),
                    "STRUCTURED_GRID" | "STRUCTURED_POINTS" | "RECTILINEAR_GRID" => {
                        Topology::Lattice(Lattice::default())
                    }
                    other => return Err(format!("{} is no kind of grid", excerpt(other))),
                }
            }
            "POINTS" => {
                self.piece.point_count = self.count()?;
                self.typed_array(("Points", "Points".into()), self.piece.point_count, 3)?;
            }
            "X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES" => {
                let count = self.count()?;
                self.typed_array(("Coordinates", keyword.into()), count, 1)?;
            }
            "DIMENSIONS" | "ORIGIN" | "SPACING" | "ASPECT_RATIO" => self.lattice(keyword)?,
            "CELLS" | "VERTICES" | "LINES" | "POLYGONS" | "TRIANGLE_STRIPS" => self.cells(keyword)?,
            "CELL_TYPES" => {
                let count = self.count()?;
                self.array(("Cells", "types".into()), "int", count, 1)?;
            }
            "POINT_DATA" => (self.parent, self.tuples) = ("PointData", self.count()?),
            "CELL_DATA" => (self.parent, self.tuples) = ("CellData", self.count()?),
            "FIELD" => {
                self.word();
                (0..self.count()?).try_for_each(|_| self.field())?;
            }
            "METADATA" => self.skip_metadata(),
            _ => self.attribute(keyword)?,
        }
        Ok(())
    }

    fn lattice(&mut self, keyword: &str) -> Result<()> {
        let Topology::Lattice(mut lattice) = self.piece.topology else {
            return Err(format!("{keyword} belongs to a structured grid"));
        };
        for axis in 0..3 {
            match keyword {
                "DIMENSIONS" => lattice.sizes[axis] = self.count()?,
                "ORIGIN" => lattice.origin[axis] = self.parsed("a number")?,
                _ => lattice.steps[axis][axis] = self.parsed("a number")?,
            }
        }
        self.piece.set_lattice(lattice);
        Ok(())
    }

    /// Before version 5, each cell's points follow their number. Since then, there are offsets.
    fn cells(&mut self, keyword: &str) -> Result<()> {
        let list = ["VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"].iter().position(|&list| list == keyword);
        let parent = list.map_or("Cells", |list| Topology::LISTS[list]);
        let (mut cells, size) = (self.count()?, self.count()?);
        if self.follows("OFFSETS") {
            self.typed_array((parent, "offsets".into()), cells, 1)?;
            if !self.follows("CONNECTIVITY") {
                return Err("CONNECTIVITY should follow the OFFSETS".into());
            }
            self.typed_array((parent, "connectivity".into()), size, 1)?;
            cells = cells.saturating_sub(1);
        } else {
            self.array((parent, "counted".into()), "int", size, 1)?;
        }
        if let (Topology::Surface(counts), Some(list)) = (&mut self.piece.topology, list) {
            counts[list] = cells;
        }
        self.piece.cell_count = self.piece.cell_count.saturating_add(cells);
        Ok(())
    }

    fn attribute(&mut self, keyword: &str) -> Result<()> {
        let (name, colour) = ((self.parent, self.name()), if self.is_binary { "unsigned_char" } else { "float" });
        let components = match keyword {
            "SCALARS" => {
                let number_type = self.word();
                let rest = self.end_line();
                let rest =
                    String::from_utf8_lossy(&self.window.from(rest.start, 20)[..rest.len().min(20)]).into_owned();
                // The line's end is where the data begin, unless a table is named first.
                self.at -= 1;
                if self.follows("LOOKUP_TABLE") {
                    self.word();
                }
                return self.array(name, &number_type, self.tuples, rest.trim().parse().unwrap_or(1));
            }
            "COLOR_SCALARS" => {
                return self.count().and_then(|components| self.array(name, colour, self.tuples, components));
            }
            "LOOKUP_TABLE" => return self.count().and_then(|count| self.array(("", name.1), colour, count, 4)),
            "TEXTURE_COORDINATES" => self.count()?,
            "GLOBAL_IDS" | "PEDIGREE_IDS" | "EDGE_FLAGS" => 1,
            "VECTORS" | "NORMALS" => 3,
            "TENSORS6" => 6,
            "TENSORS" => 9,
            _ => return Err(format!("{} is no keyword. A count before it may be wrong", excerpt(keyword))),
        };
        self.typed_array(name, self.tuples, components)
    }

    fn field(&mut self) -> Result<()> {
        match self.name() {
            name if name == "NULL_ARRAY" => Ok(()),
            name => {
                let (components, tuples) = (self.count()?, self.count()?);
                self.typed_array((self.parent, name), tuples, components)
            }
        }
    }

    fn typed_array(&mut self, name: (&str, String), tuples: usize, components: usize) -> Result<()> {
        let number_type = self.word();
        self.array(name, &number_type, tuples, components)
    }

    fn array(
        &mut self,
        (parent, name): (&str, String),
        number_type: &str,
        tuples: usize,
        components: usize,
    ) -> Result<()> {
        let (count, legacy) = (tuples.saturating_mul(components), number_type.to_lowercase());
        let (number_type, bits) = match legacy.trim_start_matches("vtktype") {
            "bit" => ("Bit", 1),
            "char" | "signed_char" | "int8" => ("Int8", 8),
            "unsigned_char" | "uint8" => ("UInt8", 8),
            "short" | "int16" => ("Int16", 16),
            "unsigned_short" | "uint16" => ("UInt16", 16),
            "int" | "int32" | "vtkidtype" => ("Int32", 32),
            "unsigned_int" | "uint32" => ("UInt32", 32),
            "long" | "unsigned_long" | "int64" | "uint64" => ("Int64", 64),
            "float" | "float32" => ("Float32", 32),
            "double" | "float64" => ("Float64", 64),
            "string" | "utf8_string" => return self.skip_strings(count),
            "" => return Err(CUT_SHORT.into()),
            _ => return Err(format!("{} is not a type of number", excerpt(number_type))),
        };
        let content =
            if self.is_binary { self.bytes(count.saturating_mul(bits).div_ceil(8)) } else { self.words(count) }?;
        let (storage, content) = (if self.is_binary { Storage::Raw } else { Storage::Text }, Vec::from_iter([content]));
        let (parent, number_type, length) = (parent.into(), number_type.into(), Some(count));
        self.piece.arrays.push(Array { parent, name, number_type, components, storage, content, length });
        if self.follows("METADATA") {
            self.skip_metadata();
        }
        Ok(())
    }

    /// They begin on the next line.
    fn bytes(&mut self, count: usize) -> Result<Range<usize>> {
        self.end_line();
        self.advance(count)
    }

    fn advance(&mut self, count: usize) -> Result<Range<usize>> {
        let start = self.at;
        self.at = start.checked_add(count).filter(|&end| end <= self.length).ok_or(CUT_SHORT)?;
        Ok(start..self.at)
    }

    fn words(&mut self, mut count: usize) -> Result<Range<usize>> {
        let (start, mut is_within) = (self.at, false);
        if count > 0 {
            self.at = self.window.position(start, |byte| {
                count -= usize::from(std::mem::replace(&mut is_within, !byte.is_ascii_whitespace()) && !is_within);
                count == 0
            });
        }
        if count > usize::from(is_within) { Err(CUT_SHORT.into()) } else { Ok(start..self.at) }
    }

    /// In binary, the two highest bits of a string's length say how wide that is.
    fn skip_strings(&mut self, count: usize) -> Result<()> {
        self.end_line();
        for _ in 0..count {
            let first = *self.window.from(self.at, 1).first().ok_or(CUT_SHORT)?;
            if self.is_binary {
                let head = self.advance(8 >> (first >> 6))?;
                let rest = &self.window.from(head.start, head.len())[1..head.len()];
                let length = rest.iter().fold(usize::from(first & 63), |length, &byte| length << 8 | usize::from(byte));
                self.advance(length)?;
            } else {
                self.end_line();
            }
        }
        Ok(())
    }

    /// It ends at an empty line, but the names of components may be empty too. Other lines never begin with its keywords.
    fn skip_metadata(&mut self) {
        self.end_line();
        let mut names = 0;
        while self.at < self.length {
            if names == 0 && self.follows("COMPONENT_NAMES") {
                names = 1 + self.piece.arrays.last().map_or(0, |array| array.components.min(LONGEST_WORD));
            }
            if self.end_line().is_empty() && names == 0 {
                break;
            }
            names = names.saturating_sub(1);
        }
    }

    /// Gives the rest of the line.
    fn end_line(&mut self) -> Range<usize> {
        let rest = self.at..self.window.position(self.at, |byte| byte == b'\n' || byte == b'\r');
        self.at = (rest.end + 1 + usize::from(self.window.from(rest.end, 2).starts_with(b"\r\n"))).min(self.length);
        rest
    }

    /// Empty at the end of the file.
    fn word(&mut self) -> String {
        let start = self.window.position(self.at, |byte| !byte.is_ascii_whitespace());
        let bytes = self.window.from(start, LONGEST_WORD);
        let length = bytes.iter().take(LONGEST_WORD).take_while(|byte| !byte.is_ascii_whitespace()).count();
        self.at = start + length;
        String::from_utf8_lossy(&bytes[..length]).into_owned()
    }

    fn keyword(&mut self) -> String {
        self.word().to_uppercase()
    }

    /// Takes the next word if it is this keyword.
    fn follows(&mut self, keyword: &str) -> bool {
        let (before, follows) = (self.at, self.keyword() == keyword);
        self.at = if follows { self.at } else { before };
        follows
    }

    /// VTK writes a space as %20.
    fn name(&mut self) -> String {
        let word = self.word();
        let mut parts = word.split('%');
        let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
        for part in parts {
            match part.split_at_checked(2).and_then(|(code, rest)| Some((u8::from_str_radix(code, 16).ok()?, rest))) {
                Some((byte, rest)) => bytes.extend([byte].iter().chain(rest.as_bytes())),
                None => bytes.extend(b"%".iter().chain(part.as_bytes())),
            }
        }
        text::decode(&bytes)
    }

    fn count(&mut self) -> Result<usize> {
        self.parsed("a count")
    }

    fn parsed<T: std::str::FromStr>(&mut self, what: &str) -> Result<T> {
        let word = self.word();
        word.parse()
            .map_err(|_| if word.is_empty() { CUT_SHORT.into() } else { format!("{} is not {what}", excerpt(&word)) })
    }
}
