//! Commented cases to start from. Each is well posed as it stands: a unit source, and zero on the whole boundary.

use macrohdg_runtime::Actor;

use super::groups;
use super::selection::extent;
use crate::Result;
use crate::mesh::{CellId, Mesh};

/// A case on a square. The actor must be the only one.
pub fn template_for_box(actor: &mut Actor) -> Result<String> {
    let source = "box = [8, 8]                # or [8, 8, 8]; or file = \"part.msh\" for a Gmsh mesh\n\
                  # lower = [0, 0]\n\
                  # upper = [1, 1]";
    Ok(template(&Mesh::unit_box(actor, &[8, 8], &[0.0; 2], &[1.0; 2])?, source))
}

/// A case with an entry for each group of `mesh`, which one actor has whole and the case will find at `path`.
pub fn template_for_mesh(mesh: &Mesh, path: &str) -> String {
    template(mesh, &format!("file = {}", toml::Value::from(path)))
}

fn template(mesh: &Mesh, source: &str) -> String {
    /// Few enough that a first run takes seconds.
    const ELEMENTS: usize = 50_000;
    let (dimension, cells) = (mesh.dimension(), mesh.cell_count());
    let m = [4_usize, 2].into_iter().find(|m| cells * m.pow(dimension as u32) <= ELEMENTS).unwrap_or(1);
    let shapes = if dimension == 2 { "triangles" } else { "tetrahedra" };
    let velocity = ["0"; 3][..dimension].join(", ");
    let (extent, regions, boundaries) = (extent(mesh), regions(mesh), boundaries(mesh));
    let probe = mesh.describe_point(mesh.map(CellId(0)).centroid());
    let axisymmetric =
        if dimension == 2 { "# axisymmetric = true       # x is the radius, and y the axis\n" } else { "" };
    let probe = probe.trim_matches(['(', ')']);
    format!(
        r#"# Solves  capacity du/dt + div(velocity u) - div(diffusivity grad u) + reaction u = source.
# Paths are relative to this file.
# Any coefficient may be a formula in quotes, such as "1 + x*y", or {{ file = "flow.vtu", field = "U" }}.
# A formula may use u, as in diffusivity = "1 + u^2". For several variables, write [variable.NAME] for each in place
# of [equation], with its own [[variable.NAME.boundary]] entries; formulas then know each by its name.

# [define]                  # names for numbers and formulas
# r = "sqrt(x^2 + y^2)"
# k = {{ table = [[0, 1], [100, 2]], of = "u" }}

# {cells} {shapes}; {extent}
[mesh]
{source}
# scale = 0.001             # from millimetres to metres
# refine = 1
{axisymmetric}
[discretization]
m = {m}                       # sub-elements along each edge of a cell
p = 2                       # polynomial degree

[equation]
diffusivity = 1
velocity = [{velocity}]
reaction = 0
source = 1
# form = "projected"        # makes a flow solver's velocity free of divergence
# bounds = [0, inf]         # keeps u within them
{regions}
# Each entry has one condition, and the first entry that matches a face wins. Fluxes are positive outwards.
#   value = 1                         u itself
#   diffusive_flux = 0                an insulated wall, or an outlet
#   total_flux = -1                   advection and diffusion together, as at an inlet
#   transfer = 10, with ambient = 20  a diffusive flux of transfer * (u - ambient)
#   supply = 10                       the total that enters through all its faces
{boundaries}
# [[supply]]                # a total rate at a point, as of a well
# at = [{probe}]
# rate = 1

# [[interface]]             # interior faces: measured, held at a value, or a contact
# where = "abs(x - 0.5) < 1e-9"
# conductance = 100

# [time]                    # without it, the case is steady
# end = 1.0
# step = 0.01               # or tolerance = 1e-4, which chooses the steps
# initial = 0

# [adapt]                   # refines a steady case where its error is largest
# levels = 3

# [output]
# probes = [[{probe}]]
"#
    )
}

/// The groups of one dimension, and how they divide up the cells or the boundary faces.
struct Division {
    /// Those that can each have an entry, in this order: the value of `on`, and how many members it takes.
    entries: Vec<(String, usize)>,
    /// Those whose entry would select nothing.
    idle: Vec<String>,
    /// The number of members in no group.
    left: usize,
}

impl Division {
    /// `members` holds the groups of each cell or face.
    fn new<'a>(mesh: &Mesh, dimension: usize, members: impl Iterator<Item = &'a [u32]> + Clone) -> Self {
        let mut sizes = vec![0_usize; mesh.groups().len()];
        members.clone().flatten().for_each(|&group| sizes[group as usize] += 1);
        // The first match wins, so a group has to come before those that contain it.
        let overlap = members.clone().any(|groups| groups.len() > 1);
        let rank = |group: usize| (if overlap { sizes[group] } else { 0 }, group);
        let (mut taken, mut left) = (vec![0; sizes.len()], 0);
        for groups in members {
            match groups.iter().map(|&group| rank(group as usize)).min() {
                Some((_, first)) => taken[first] += 1,
                None => left += 1,
            }
        }
        let mut order: Vec<_> = (0..sizes.len()).filter(|&group| mesh.groups()[group].dimension == dimension).collect();
        order.sort_by_key(|&group| rank(group));
        let named = order.into_iter().map(|group| (groups::reference(mesh, &mesh.groups()[group]), taken[group]));
        let (entries, idle): (Vec<_>, Vec<_>) = named.partition(|&(_, taken)| taken > 0);
        Self { entries, idle: idle.into_iter().map(|(name, _)| name).collect(), left }
    }

    fn entries(&self, table: &str, members: &str, setting: &str) -> String {
        let entry =
            |(on, count): &(String, usize)| format!("\n[[{table}]]\non = {on:<22} # {count} {members}\n{setting}\n");
        let mut text: String = self.entries.iter().map(entry).collect();
        if !self.idle.is_empty() {
            text += &format!("\n# These groups have no {members} of their own: {}\n", self.idle.join(", "));
        }
        text
    }
}

fn regions(mesh: &Mesh) -> String {
    let division = Division::new(mesh, mesh.dimension(), mesh.cells().map(|cell| mesh.cell_groups(cell)));
    let selection = match (&division.entries[..], division.left) {
        ([], _) => "where = \"x < 0.5\"".to_owned(),
        ([(on, _)], 0) => format!("on = {on}"),
        _ => {
            let entries = division.entries("region", "cells", "# diffusivity = 1");
            return format!("\n# A region takes from [equation] whatever it does not set.{entries}");
        }
    };
    format!("\n# [[region]]                # other coefficients on some cells\n# {selection}\n# diffusivity = 10\n")
}

fn boundaries(mesh: &Mesh) -> String {
    let members: Vec<_> = mesh.boundary_faces().map(|face| mesh.face_groups(face)).collect();
    let division = Division::new(mesh, mesh.dimension() - 1, members.into_iter());
    let mut text = division.entries("boundary", "boundary faces", "value = 0");
    if division.left > 0 {
        text += &format!(
            "\n[[boundary]]                # the {} faces in no group; where = \"x < 0.5\" would select some\nvalue = 0\n",
            division.left
        );
    }
    text
}
