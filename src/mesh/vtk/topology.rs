//! Brings the cells of any piece into the form of a plain one.

use super::array::{Array, Encoding, Storage};
use super::fault::Result;
use super::piece::{Lattice, Piece, Topology};
use crate::mesh::kind::FACED_POLYHEDRON;
use crate::mesh::name::Support;
use crate::mesh::vector::add_scaled;

const POLYHEDRON: f64 = 42.0;
/// No array bears out the size of an image without data, so a damaged one could ask for any.
const MOST_BARE_POINTS: usize = 2_000_000;
const MISFIT: &str = "the lists of its cells do not fit their counts";

/// The numbers of one of a piece's arrays, of which there must be `count`.
pub fn numbers(piece: &Piece, array: &Array, encoding: &Encoding, count: usize) -> Result<Vec<f64>> {
    let Storage::Derived = array.storage else { return array.numbers(encoding, count) };
    let (reader, mut derived) = (Reader { piece, encoding }, piece.derived.lock());
    if let (Topology::Lattice(lattice), "Points") = (piece.topology, array.name.as_str()) {
        return reader.lattice_points(lattice);
    } else if !derived.contains_key(&array.name) {
        let (types, Lists { ends, items }) = reader.cells()?;
        derived.extend(["types", "offsets", "connectivity"].map(String::from).into_iter().zip([types, ends, items]));
    }
    derived.remove(&array.name).filter(|numbers| numbers.len() == count).ok_or_else(|| MISFIT.into())
}

#[derive(Default)]
struct Lists {
    ends: Vec<f64>,
    items: Vec<f64>,
}

impl Lists {
    fn push(&mut self, items: impl IntoIterator<Item = f64>) {
        self.items.extend(items);
        self.ends.push(self.items.len() as f64);
    }

    fn get(&self, list: usize) -> Result<&[f64]> {
        let range = self
            .ends
            .get(list)
            .map(|&end| list.checked_sub(1).map_or(0, |last| self.ends[last] as usize)..end as usize);
        Ok(range.and_then(|range| self.items.get(range)).ok_or(MISFIT)?)
    }
}

/// Takes a list that follows its length.
fn counted<'a>(stream: &mut &'a [f64]) -> Result<&'a [f64]> {
    let length = *stream.split_off_first().ok_or(MISFIT)?;
    Ok(stream.split_off(..length as usize).ok_or(MISFIT)?)
}

/// The faces of a polyhedron, which follow their number.
fn faces_in<'a>(stream: &mut &'a [f64]) -> Result<Vec<&'a [f64]>> {
    (0..*stream.split_off_first().ok_or(MISFIT)? as usize).map(|_| counted(stream)).collect()
}

/// Each face with its first point again at its end, and nowhere between.
fn closed(faces: Vec<&[f64]>) -> impl Iterator<Item = f64> {
    faces.into_iter().flat_map(<[f64]>::split_first).flat_map(|(&first, rest)| {
        [first].into_iter().chain(rest.iter().copied().filter(move |&point| point != first)).chain([first])
    })
}

struct Reader<'a> {
    piece: &'a Piece,
    encoding: &'a Encoding,
}

impl Reader<'_> {
    /// A legacy file states the count itself.
    fn array(&self, parent: &str, name: &str, count: usize) -> Result<Vec<f64>> {
        let array = self.piece.array(parent, Some(name))?;
        array.numbers(self.encoding, array.length.unwrap_or(count))
    }

    fn lists(&self, parent: &str, [offsets, items]: [&str; 2], count: usize) -> Result<Lists> {
        let mut lists = Lists::default();
        if self.piece.array(parent, Some("counted")).is_ok() {
            let stream = &mut &self.array(parent, "counted", 0)?[..];
            (0..count).try_for_each(|_| counted(stream).map(|list| lists.push(list.iter().copied())))?;
        } else if count > 0 {
            lists.ends = self.array(parent, offsets, count)?;
            lists.ends.drain(..lists.ends.len().saturating_sub(count));
            if !lists.ends.is_sorted() {
                return Err(MISFIT.into());
            }
            lists.items = self.array(parent, items, lists.ends.last().map_or(0, |&end| end as usize))?;
        }
        Ok(lists)
    }

    fn cells(&self) -> Result<(Vec<f64>, Lists)> {
        let (mut types, mut cells) = (Vec::new(), Lists::default());
        match self.piece.topology {
            Topology::Lattice(lattice) => return self.lattice_cells(lattice),
            Topology::Surface(counts) => {
                for ((parent, count), code) in Topology::LISTS.into_iter().zip(counts).zip([2.0, 4.0, 7.0, 6.0]) {
                    let lists = self.lists(parent, ["offsets", "connectivity"], count)?;
                    for list in 0..count {
                        let points = lists.get(list)?;
                        types.push(if code == 4.0 && points.len() == 2 { 3.0 } else { code });
                        cells.push(points.iter().copied());
                    }
                }
            }
            _ => {
                types = self.array("Cells", "types", self.piece.cell_count)?;
                cells = self.with_faces(&mut types)?;
            }
        }
        Ok((types, cells))
    }

    fn with_faces(&self, types: &mut [f64]) -> Result<Lists> {
        let points = self.lists("Cells", ["offsets", "connectivity"], self.piece.cell_count)?;
        if !types.contains(&POLYHEDRON) {
            return Ok(points);
        }
        // Since version 2.3 of the XML files, each face is stored once. Before, there is one stream for all polyhedra.
        let (mut own_faces, mut faces, mut stream) = Default::default();
        let shares_faces = self.piece.array("Cells", Some("polyhedron_to_faces")).is_ok();
        if shares_faces {
            own_faces = self.lists("Cells", ["polyhedron_offsets", "polyhedron_to_faces"], types.len())?;
            let count = own_faces.items.iter().fold(0.0, |count: f64, face| count.max(face + 1.0));
            faces = self.lists("Cells", ["face_offsets", "face_connectivity"], count as usize)?;
        } else if self.piece.topology == Topology::Faces {
            let length = self.array("Cells", "faceoffsets", types.len())?.into_iter().fold(0.0, f64::max);
            stream = self.array("Cells", "faces", length as usize)?;
        }
        let (mut cells, stream): (_, &mut &[f64]) = (Lists::default(), &mut Vec::as_slice(&stream));
        for (cell, code) in types.iter_mut().enumerate() {
            if *code != POLYHEDRON {
                cells.push(points.get(cell)?.iter().copied());
                continue;
            }
            *code = FACED_POLYHEDRON.into();
            cells.push(closed(match self.piece.topology {
                _ if shares_faces => own_faces.get(cell)?.iter().map(|&face| faces.get(face as usize)).collect(),
                Topology::Faces => faces_in(stream),
                _ => faces_in(&mut points.get(cell)?),
            }?));
            // A face belongs to two cells at most.
            if shares_faces && cells.items.len() > points.items.len() + 4 * faces.items.len() {
                return Err(MISFIT.into());
            }
        }
        Ok(cells)
    }

    /// Checks its size against an array, before anything of that size is made.
    fn check_lattice(&self) -> Result<()> {
        let Piece { point_count, cell_count, arrays, .. } = self.piece;
        let is_witness =
            |array: &&Array| array.components > 0 && !matches!(array.number_type.as_str(), "Bit" | "String");
        let sized = arrays.iter().filter(is_witness).find_map(|array| match array.support() {
            Some(Support::Cells) => Some((array, cell_count)),
            support => (support.is_some() || array.parent == "Points").then_some((array, point_count)),
        });
        match sized {
            Some((array, tuples)) => array.numbers(self.encoding, tuples.saturating_mul(array.components)).map(drop),
            None if *point_count <= MOST_BARE_POINTS => Ok(()),
            None => {
                Err(format!("it has no data, and more than {MOST_BARE_POINTS} points. Use mesh.box for such a grid"))
            }
        }
    }

    fn lattice_cells(&self, Lattice { sizes, .. }: Lattice) -> Result<(Vec<f64>, Lists)> {
        self.check_lattice()?;
        let axes =
            Vec::from_iter(sizes.into_iter().zip([1, sizes[0], sizes[0] * sizes[1]]).filter(|&(size, _)| size > 1));
        let mut cells = Lists::default();
        for mut rest in 0..self.piece.cell_count {
            let index = |&(size, stride): &(usize, usize)| {
                let index = rest % (size - 1);
                rest /= size - 1;
                stride * index
            };
            let first: usize = axes.iter().map(index).sum();
            let corner =
                |bits: usize| axes.iter().enumerate().map(|(k, (_, stride))| (bits >> k & 1) * stride).sum::<usize>();
            cells.push((0..1 << axes.len()).map(|bits| (first + corner(bits)) as f64));
        }
        // Voxels and pixels, which list their corners row by row.
        Ok((vec![if axes.len() == 3 { 11.0 } else { 8.0 }; self.piece.cell_count], cells))
    }

    fn lattice_points(&self, Lattice { sizes, origin, steps }: Lattice) -> Result<Vec<f64>> {
        self.check_lattice()?;
        let axes = self.piece.arrays.iter().filter(|array| array.parent == "Coordinates").zip(sizes);
        let axes = axes.map(|(array, size)| array.numbers(self.encoding, size)).collect::<Result<Vec<_>>>()?;
        let point = |number: usize| {
            let indices = [number % sizes[0], number / sizes[0] % sizes[1], number / sizes[0] / sizes[1]];
            match &axes[..] {
                [x, y, z] => [x[indices[0]], y[indices[1]], z[indices[2]]],
                _ => (0..3).fold(origin, |point, axis| add_scaled(point, indices[axis] as f64, steps[axis])),
            }
        };
        Ok((0..self.piece.point_count).flat_map(point).collect())
    }
}
