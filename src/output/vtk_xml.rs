//! VTK's XML formats: arrays that the actors of a rank compress and write together, and the files that hold or list them.

use std::io::{self, Write};
use std::ops::Range;

use bytemuck::Pod;
use flate2::Compression;
use macrohdg_runtime::Actor;

use super::markup::Escaped;
use super::zlib::deflate;
use crate::Result;
use crate::files::Draft;
use crate::rendezvous::pool;

/// Enough to compress well, and few enough to stay in a core's cache.
const BLOCK_POINTS: usize = 1 << 14;
const SAMPLE_BYTES: usize = 1 << 14;

/// A type of number that VTK knows.
pub trait Number: Pod {
    const NAME: &str;
}

impl Number for u8 {
    const NAME: &str = "UInt8";
}
impl Number for i32 {
    const NAME: &str = "Int32";
}
impl Number for i64 {
    const NAME: &str = "Int64";
}
impl Number for f64 {
    const NAME: &str = "Float64";
}

/// One actor's share of the arrays of a piece. An array has a run of values for each group of cells, and is
/// compressed in blocks, which VTK wants equally long but for the last.
pub struct Share {
    /// In the whole piece.
    pub groups: usize,
    pub own: Range<usize>,
    per_block: usize,
}

impl Share {
    /// That of the actor at `place` among `actors`, if each group has this many points.
    pub fn new(groups: usize, points: usize, place: usize, actors: usize) -> Self {
        let even = groups.div_ceil(actors).max(1);
        let blocks = even.div_ceil(BLOCK_POINTS.div_ceil(points));
        let per_block = even.div_ceil(blocks);
        let start = |place: usize| groups.min(place * blocks * per_block);
        Self { groups, own: start(place)..start(place + 1), per_block }
    }

    /// An array with `tuples` tuples in each run, where `fill` writes the run with the given index among the own.
    pub fn array<T: Number>(
        &self,
        name: &str,
        [tuples, components]: [usize; 2],
        fill: impl Fn(usize, &mut [T]),
    ) -> Array {
        let (&Self { groups, per_block, .. }, length, mut values) = (self, tuples * components, Vec::new());
        let compress_block = |first: usize| {
            values.clear();
            values.resize(per_block.min(self.own.len() - first) * length, T::zeroed());
            values.chunks_mut(length).zip(first..).for_each(|(run, group)| fill(group, run));
            compress(bytemuck::cast_slice(&values))
        };
        let blocks: Vec<_> = (0..self.own.len()).step_by(per_block).map(compress_block).collect();
        let group_bytes = length * size_of::<T>();
        let header = [groups.div_ceil(per_block), per_block * group_bytes, groups % per_block * group_bytes];
        let (header, sizes) = (header.map(|size| size as u64), blocks.iter().map(|block| block.len() as u64).collect());
        Array { name: name.to_owned(), number: T::NAME, components, header, sizes, blocks }
    }
}

/// One actor's blocks of a data array. In the file the header is followed by all sizes, and those by all blocks.
pub struct Array {
    name: String,
    number: &'static str,
    components: usize,
    /// The number of blocks of all actors, and the full size of one and of the last.
    header: [u64; 3],
    sizes: Vec<u64>,
    blocks: Vec<Vec<u8>>,
}

impl Array {
    fn attributes(&self) -> String {
        format!(r#"type="{}" Name="{}" NumberOfComponents="{}""#, self.number, self.name, self.components)
    }
}

/// Most fields hardly shrink, and trying is most of the cost of writing them. A sample tells which are just stored.
fn compress(bytes: &[u8]) -> Vec<u8> {
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let tried = deflate(sample, Compression::fast());
    match 5 * tried.len() < 4 * sample.len() {
        true if sample.len() == bytes.len() => tried,
        true => deflate(bytes, Compression::fast()),
        false => deflate(bytes, Compression::none()),
    }
}

/// An unstructured grid, or one rank's part of it, as one actor holds it.
pub struct Piece {
    pub point_count: usize,
    pub cell_count: usize,
    pub points: Array,
    /// Connectivity, offsets and types.
    pub cells: Vec<Array>,
    /// The first is what a viewer colours by.
    pub point_data: Vec<Array>,
    pub cell_data: Vec<Array>,
}

impl Piece {
    /// Collective within the rank. Writes a `.vtu` file.
    pub fn write(&self, actor: &mut Actor, draft: &Draft) -> Result<()> {
        let arrays: Vec<_> = self.sections().into_iter().flat_map(|(.., arrays)| arrays).collect();
        let lengths = |array: &&Array| [size_of_val(&array.sizes[..]) as u64, array.sizes.iter().sum()];
        let (lengths, place) = pool(actor, Vec::from_iter(arrays.iter().map(lengths)))?;
        let (mut parts, mut starts, mut end) = (Vec::new(), Vec::new(), 0);
        for (k, array) in arrays.iter().enumerate() {
            starts.push(end);
            parts.extend((place == 0).then_some((end, bytemuck::bytes_of(&array.header))));
            end += size_of_val(&array.header) as u64;
            let own = [vec![bytemuck::cast_slice(&array.sizes)], array.blocks.iter().map(Vec::as_slice).collect()];
            for (kind, slices) in own.into_iter().enumerate() {
                let total = |actors: &[Vec<[u64; 2]>]| actors.iter().map(|lengths| lengths[k][kind]).sum::<u64>();
                let mut offset = end + total(&lengths[..place]);
                for slice in slices {
                    parts.push((offset, slice));
                    offset += slice.len() as u64;
                }
                end += total(&lengths);
            }
        }
        let mut head = Vec::new();
        self.write_head(&mut head, starts.into_iter()).expect("memory takes every write");
        parts.extend((place == 0).then_some((end, &b"\n</AppendedData>\n</VTKFile>\n"[..])));
        let parts = parts.into_iter().map(|(offset, bytes)| (head.len() as u64 + offset, bytes));
        draft.write_together(actor, (place == 0).then_some((0, &head[..])).into_iter().chain(parts))
    }

    /// All that comes before the arrays, which start at `offsets` after it.
    fn write_head(&self, out: &mut dyn Write, mut offsets: impl Iterator<Item = u64>) -> io::Result<()> {
        open(out, "UnstructuredGrid")?;
        writeln!(out, "<UnstructuredGrid>")?;
        writeln!(out, r#"<Piece NumberOfPoints="{}" NumberOfCells="{}">"#, self.point_count, self.cell_count)?;
        for (section, attributes, arrays) in self.sections() {
            writeln!(out, "<{section}{attributes}>")?;
            for (array, offset) in arrays.iter().zip(&mut offsets) {
                writeln!(out, r#"  <DataArray {} format="appended" offset="{offset}"/>"#, array.attributes())?;
            }
            writeln!(out, "</{section}>")?;
        }
        write!(out, "</Piece>\n</UnstructuredGrid>\n<AppendedData encoding=\"raw\">\n_")
    }

    /// Writes a `.pvtu` file that joins the files `sources`, whose arrays are like this piece's.
    pub fn write_index(&self, out: &mut dyn Write, sources: impl Iterator<Item = String>) -> io::Result<()> {
        open(out, "PUnstructuredGrid")?;
        writeln!(out, r#"<PUnstructuredGrid GhostLevel="0">"#)?;
        for (section, attributes, arrays) in self.sections().into_iter().filter(|(section, ..)| *section != "Cells") {
            writeln!(out, "<P{section}{attributes}>")?;
            for array in arrays {
                writeln!(out, "  <PDataArray {}/>", array.attributes())?;
            }
            writeln!(out, "</P{section}>")?;
        }
        for source in sources {
            writeln!(out, r#"<Piece Source="{}"/>"#, Escaped(&source))?;
        }
        writeln!(out, "</PUnstructuredGrid>\n</VTKFile>")
    }

    fn sections(&self) -> [(&'static str, String, &[Array]); 4] {
        let active = self.point_data.first().map(|array| format!(r#" Scalars="{}""#, array.name));
        [
            ("PointData", active.unwrap_or_default(), &self.point_data),
            ("CellData", String::new(), &self.cell_data),
            ("Points", String::new(), std::slice::from_ref(&self.points)),
            ("Cells", String::new(), &self.cells),
        ]
    }
}

/// Writes a `.pvd` file that lists a file for each time.
pub fn write_collection<'a>(out: &mut dyn Write, files: impl Iterator<Item = (f64, &'a str)>) -> io::Result<()> {
    open(out, "Collection")?;
    writeln!(out, "<Collection>")?;
    for (time, file) in files {
        writeln!(out, r#"  <DataSet timestep="{time:?}" file="{}"/>"#, Escaped(file))?;
    }
    writeln!(out, "</Collection>\n</VTKFile>")
}

fn open(out: &mut dyn Write, kind: &str) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { "BigEndian" } else { "LittleEndian" };
    let encoding = r#"header_type="UInt64" compressor="vtkZLibDataCompressor""#;
    writeln!(
        out,
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"{kind}\" version=\"1.0\" byte_order=\"{order}\" {encoding}>"
    )
}
