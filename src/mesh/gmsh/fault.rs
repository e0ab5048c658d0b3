//! What is wrong with a Gmsh file, and where. Only the first fault is worded, since its line takes a pass to count.

use std::fmt::Display;

use crate::Error;
use crate::mesh::input::Input;

pub type Result<T> = std::result::Result<T, Fault>;

#[derive(Clone)]
pub struct Fault(Box<(usize, Cause)>);

#[derive(Clone)]
enum Cause {
    InText(String),
    InBinary(String),
    NotGmsh,
    WrongGuess,
}

impl Fault {
    pub fn new(byte: usize, is_binary: bool, message: impl Display) -> Self {
        Self(Box::new((byte, if is_binary { Cause::InBinary } else { Cause::InText }(message.to_string()))))
    }

    pub fn not_gmsh() -> Self {
        Self(Box::new((0, Cause::NotGmsh)))
    }

    /// A record is not as long as the outline took it to be. The file may be sound.
    pub fn wrong_guess(byte: usize) -> Self {
        Self(Box::new((byte, Cause::WrongGuess)))
    }

    pub fn is_wrong_guess(&self) -> bool {
        matches!(self.0.1, Cause::WrongGuess)
    }

    pub fn byte(&self) -> usize {
        self.0.0
    }

    pub fn word(self, input: &Input) -> Error {
        let (path, (byte, cause)) = (input.path().display(), *self.0);
        Error::input(match cause {
            Cause::InText(message) => format!("{path}, line {}: {message}", input.window().line_of(byte)),
            Cause::InBinary(message) => format!("{path}, byte {byte}: {message}"),
            Cause::WrongGuess => format!("{path} changed while it was read. Run again once it is written"),
            Cause::NotGmsh => format!(
                "{path} is not a Gmsh mesh of version 2 or 4, nor a VTK file: it {}. `gmsh -3 model.geo -o model.msh` meshes a \
                 geometry, and `python -m macrohdg.convert` takes any mesh that meshio reads",
                if input.length() == 0 { "is empty" } else { "has no $MeshFormat section" }
            ),
        })
    }
}
