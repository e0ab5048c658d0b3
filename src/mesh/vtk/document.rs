//! A VTK file: one that holds pieces, or one that lists the files that do.

use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use serde::Deserialize;

use super::array::Encoding;
use super::fault::Result;
use super::piece::Piece;
use super::{legacy, xml};
use crate::mesh::input::Input;

/// A series lists sets of blocks, which list parallel files, which list pieces. One that lists itself would never end.
const MOST_DEPTH: usize = 3;
const MOST_PIECES: usize = 1_000_000;

pub struct Document {
    pub encoding: Encoding,
    pub pieces: Vec<Piece>,
}

/// ParaView's `.series` file.
#[derive(Deserialize)]
struct Series {
    files: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    name: String,
    time: f64,
}

impl Document {
    /// Reads the structure, and notes where the data are.
    pub fn parse(input: Arc<Input>) -> Result<Self> {
        let (first, mut encoding) =
            (input.window().position(0, |byte| !byte.is_ascii_whitespace()), Encoding::new(input.clone()));
        let pieces = match input.bytes(first..first + 1)[..] {
            [b'#'] => {
                encoding.big_endian = true;
                legacy::parse(&input).map(|piece| vec![piece])
            }
            [b'{'] => serde_json::from_slice(&input.bytes(0..input.length())).map_err(|fault| fault.to_string()).map(
                |Series { files }| {
                    let piece = |Entry { name, time }| Piece {
                        source: Some(name),
                        time: Some(time),
                        part: Some(String::new()),
                        ..Piece::default()
                    };
                    files.into_iter().map(piece).collect()
                },
            ),
            _ => xml::parse(&mut encoding),
        };
        input.check().map_err(|error| error.to_string())?;
        Ok(Self { encoding, pieces: pieces? })
    }

    /// The parts of a file for each of its times, ascending. Any file but a series has one, at the time zero.
    pub fn snapshots(input: &Arc<Input>) -> Result<Vec<(f64, Arc<Self>)>> {
        let mut whole = Self::parse(input.clone())?;
        if !whole.pieces.iter().any(|piece| piece.time.is_some()) {
            return Ok(vec![(0.0, Arc::new(whole))]);
        }
        // A long run should not fail late for a file that was never there.
        for source in whole.pieces.iter().flat_map(|piece| &piece.source) {
            let path = whole.path_of(source);
            path.metadata().map_err(|cause| format!("cannot read its snapshot {}: {cause}", path.display()))?;
        }
        let time = |piece: &Piece| piece.time.unwrap_or_default() + 0.0;
        whole.pieces.retain(|piece| piece.source.is_some());
        // A run that was restarted lists some times again, and its later files are the ones that count.
        let mut seen = FxHashSet::default();
        whole.pieces.reverse();
        whole.pieces.retain(|piece| {
            piece.part.is_none() || seen.insert((time(piece).to_bits(), piece.part.clone(), piece.name.clone()))
        });
        whole.pieces.reverse();
        whole.pieces.sort_by(|a, b| time(a).total_cmp(&time(b)));
        let parts = whole.pieces.chunk_by(|a, b| time(a) == time(b));
        Ok(parts.map(|parts| (time(&parts[0]), Arc::new(whole.listing(parts.iter().map(listed).collect())))).collect())
    }

    fn listing(&self, pieces: Vec<Piece>) -> Self {
        Self { encoding: Encoding::new(self.encoding.input.clone()), pieces }
    }

    /// With the pieces of the lists that it lists, in their place.
    pub fn complete(self: &Arc<Self>) -> Result<Arc<Self>> {
        if !self.pieces.iter().any(is_list) {
            return Ok(self.clone());
        }
        let mut pieces = Vec::from_iter(self.pieces.iter().filter(|piece| piece.source.is_some()).map(listed));
        for _ in 0..MOST_DEPTH {
            let (outer, mut inner) = (Arc::new(self.listing(pieces)), Vec::new());
            for (piece, number) in outer.pieces.iter().zip(1..) {
                let source = Path::new(outer.source(number).unwrap_or_default());
                if !is_list(piece) {
                    inner.push(listed(piece));
                    continue;
                }
                for part in
                    outer.parse_source(number)?.pieces.into_iter().take(MOST_PIECES - inner.len().min(MOST_PIECES))
                {
                    let source = part.source.map(|part| source.with_file_name(part).to_string_lossy().into_owned());
                    inner.extend(source.map(|source| Piece {
                        source: Some(source),
                        name: part.name.or(piece.name.clone()),
                        ..Piece::default()
                    }));
                }
                if inner.len() >= MOST_PIECES {
                    return Err(format!("it lists {MOST_PIECES} pieces or more"));
                }
            }
            pieces = inner;
        }
        Ok(Arc::new(self.listing(pieces)))
    }

    pub fn input(&self) -> &Input {
        &self.encoding.input
    }

    /// The documents that may hold cells: this one is 0, and that of its piece k is k + 1.
    pub fn document_numbers(&self) -> Vec<usize> {
        let own = self.pieces.iter().any(|piece| piece.cell_count > 0).then_some(0);
        own.into_iter().chain((1..=self.pieces.len()).filter(|&number| self.source(number).is_some())).collect()
    }

    fn source(&self, number: usize) -> Option<&str> {
        self.pieces[number.checked_sub(1)?].source.as_deref()
    }

    pub fn block_name(&self, number: usize) -> Option<&str> {
        self.pieces[number.checked_sub(1)?].name.as_deref()
    }

    fn path_of(&self, source: &str) -> std::path::PathBuf {
        self.input().path().with_file_name("").join(source.replace('\\', "/"))
    }

    fn parse_source(&self, number: usize) -> Result<Self> {
        let input = Input::open(&self.path_of(self.source(number).unwrap_or_default()), "piece");
        Self::parse(input.map_err(|error| error.to_string())?.into()).map_err(|message| self.within(number, message))
    }

    pub fn open(self: &Arc<Self>, number: usize) -> Result<Arc<Self>> {
        if self.source(number).is_none() {
            return Ok(self.clone());
        }
        match self.parse_source(number)? {
            list if list.pieces.iter().any(|piece| piece.source.is_some()) => {
                Err(self.within(number, "it should hold a grid, but lists other files".into()))
            }
            grid => Ok(Arc::new(grid)),
        }
    }

    /// Says which of the documents a fault is in.
    pub fn within(&self, number: usize, message: String) -> String {
        self.source(number).map_or(message.clone(), |source| format!("piece {source}: {message}"))
    }
}

fn listed(piece: &Piece) -> Piece {
    Piece { source: piece.source.clone(), name: piece.name.clone(), ..Piece::default() }
}

fn is_list(piece: &Piece) -> bool {
    let extension = piece.source.as_ref().and_then(|source| Path::new(source).extension()?.to_str());
    extension.is_some_and(|extension| extension.starts_with("pvt") || extension.starts_with("vtm"))
}
