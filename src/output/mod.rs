//! What a run leaves: `report.json`, `report.html`, grids for ParaView, and the history. It knows no equation.

pub mod csv;
mod folder;
mod grid;
mod history;
mod lagrange;
mod lock;
mod markup;
mod page;
mod picture;
pub mod plot;
mod resample;
mod results;
mod series;
mod study_folder;
mod vtk_xml;
mod zlib;

pub use folder::{REPORT, RESULTS};
pub use results::Results;
pub use study_folder::StudyFolder;
