//! Gives values their meaning: formulas with the case's definitions, and paths relative to its folder.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::item::{Item, Value};
use super::lookup::{self, Tabulated, is_lookup};
use super::schema::Table;
use crate::case::settings::Choice;
use crate::case::spec::STAND_INS;
use crate::case::{Coefficient, Components, Origin};
use crate::expression::{self, Definition, DefinitionError, Expr, External, Scaled, Scope, SyntaxError, Variable};
use crate::mesh::{DataField, Mesh, Support, Wanted};
use crate::{Error, ErrorKind, Result, text};

/// A field in a data file, as the first key that uses it gives it.
#[derive(Clone, Debug)]
pub struct Field {
    path: PathBuf,
    wanted: Wanted,
    scale: f64,
    data: Arc<DataField>,
    origin: Origin,
}

impl Field {
    /// Collective. Reads the data for these spans of time, unless it has them, and brings each rank those near its cells.
    pub fn hold(&self, actor: &mut Actor, mesh: &Mesh, spans: &[[f64; 2]]) -> Result<()> {
        let blame = |error: Error| if error.kind() == ErrorKind::Input { self.origin.error(error) } else { error };
        if self.data.hold(actor, spans).map_err(blame)? {
            self.data.fit_to(mesh, self.scale).map_err(blame)?;
            self.localise(actor, mesh)?;
        }
        Ok(())
    }

    /// Collective. To be called whenever cells have changed actors.
    pub fn localise(&self, actor: &mut Actor, mesh: &Mesh) -> Result<()> {
        self.data.localise(actor, mesh, self.scale)
    }

    /// Puts the data's checksum into the description of a coefficient, which was made before they were read.
    pub fn complete(&self, description: &str) -> String {
        let checksum = self.data.checksum().map_or_else(|| "unread".to_owned(), |checksum| format!("{checksum:08x}"));
        description.replace(&stand_in(&self.path, &self.wanted), &checksum)
    }
}

/// Stands for a field's checksum. No formula can spell it.
fn stand_in(path: &Path, wanted: &Wanted) -> String {
    format!("\0{path:?}{wanted:?}\0")
}

pub struct Context<'a> {
    scope: Scope,
    folder: &'a Path,
    mesh_scale: f64,
    is_transient: bool,
    fields: RefCell<Vec<Field>>,
    /// By their keys, so that each is read once.
    tables: RefCell<BTreeMap<String, Tabulated>>,
}

impl<'a> Context<'a> {
    pub fn new(folder: &'a Path) -> Self {
        Self {
            scope: Scope::default(),
            folder,
            mesh_scale: 1.0,
            is_transient: false,
            fields: RefCell::default(),
            tables: RefCell::default(),
        }
    }

    /// The context of the file `top`, and the values of its definitions.
    pub fn with_definitions(
        top: &Table,
        folder: &'a Path,
        closures: &[(String, Expr)],
        variables: &[(String, Item)],
    ) -> Result<(Self, BTreeMap<String, Coefficient>)> {
        let entries = match top.get("define") {
            None => &[][..],
            Some(Item { value: Value::Table(entries), .. }) => entries,
            Some(other) => return Err(other.expected("a table [define]")),
        };
        let (mut context, mut given) =
            (Self { is_transient: top.get("time").is_some(), ..Self::new(folder) }, closures.to_vec());
        if let Some((_, item)) = entries.iter().find(|(own, _)| closures.iter().any(|(name, _)| name == own)) {
            return Err(item.origin.error("this name stands for one of the program's closures; choose another"));
        }
        for (number, (name, item)) in variables.iter().enumerate() {
            let (value, origin) = (Expr::variable(Variable::unknown(number)), item.origin.at(item.key_span.clone()));
            if let Err(DefinitionError::Name { message, .. }) = Scope::new(&[(name, Definition::Value(value.clone()))])
            {
                return Err(origin.error(message));
            }
            if entries.iter().any(|(defined, _)| defined == name) {
                return Err(origin.error("[define] has this name too; choose another"));
            }
            given.push((name.clone(), value));
        }
        // A case of the first release may have defined these names itself.
        for (name, variable) in STAND_INS {
            let is_taken = entries.iter().chain(variables).any(|(own, _)| own == name);
            given.extend((!is_taken).then(|| (name.to_owned(), Expr::variable(variable))));
        }
        // Fields need mesh.scale, which may use definitions. So it is read first, with a stand-in for each field.
        context.scope = context.scope_of(entries, &given, |_| Ok(Expr::variable(Variable::X)))?;
        if let Some(scale) = top.item.find("mesh.scale") {
            context.mesh_scale = context.number(scale)?;
        }
        context.scope = context.scope_of(entries, &given, |item| Ok(context.coefficient(item)?.expr))?;
        let definitions = entries.iter().map(|(name, item)| Ok((name.clone(), context.function(item)?)));
        let definitions = definitions.collect::<Result<_>>()?;
        Ok((context, definitions))
    }

    fn scope_of(
        &self,
        entries: &[(String, Item)],
        given: &[(String, Expr)],
        field: impl Fn(&Item) -> Result<Expr>,
    ) -> Result<Scope> {
        let mut definitions = Vec::new();
        for (name, item) in entries {
            let definition = match &item.value {
                Value::Text(formula) => Definition::Formula(formula),
                Value::Table(_) if is_lookup(item) => Definition::Lookup(self.lookup(item)?.0, argument(item)?.1),
                Value::Table(_) => Definition::Value(field(item)?),
                _ => Definition::Value(self.coefficient(item)?.expr),
            };
            definitions.push((name.as_str(), definition));
        }
        definitions.extend(given.iter().map(|(name, value)| (name.as_str(), Definition::Value(value.clone()))));
        Scope::new(&definitions).map_err(|error| match error {
            DefinitionError::Formula { index, error } => {
                syntax_error(entries[index].1.get("of").unwrap_or(&entries[index].1), error)
            }
            DefinitionError::Name { index, message } => {
                let item = &entries[index].1;
                item.origin.at(item.key_span.clone()).error(message)
            }
        })
    }

    /// A number, a formula, a table, or one component of a field.
    pub fn coefficient(&self, item: &Item) -> Result<Coefficient> {
        let coefficient = self.function(item)?;
        match coefficient.expr.as_constant() {
            Some(value) if !value.is_finite() => Err(item.origin.error(format_args!("must be finite, and is {value}"))),
            _ => Ok(coefficient),
        }
    }

    /// May be undefined, as a definition may that only a branch not taken uses.
    fn function(&self, item: &Item) -> Result<Coefficient> {
        let (expr, text) = match &item.value {
            Value::Integer(integer) => (Expr::constant(*integer as f64), ""),
            Value::Float(float) => (Expr::constant(*float), ""),
            Value::Text(text) if !text.starts_with(['[', '{']) => {
                (self.scope.parse(text).map_err(|error| syntax_error(item, error))?, text.as_str())
            }
            Value::Table(_) if is_lookup(item) => {
                let (Tabulated(table, description), (of, text)) = (self.lookup(item)?, argument(item)?);
                let expr = Expr::lookup(table, self.function(of)?.expr);
                let describe = || format!("{description} # {}", expression::canonical(text));
                return Ok(Coefficient::described(expr, item.origin.clone(), describe));
            }
            Value::Table(_) => {
                return <[_; 1]>::try_from(self.field(item)?.values).map(|[only]| only).map_err(|all| {
                    let count = all.len();
                    item.origin.error(format_args!("the field has {count} components; choose one, as in component = 0"))
                });
            }
            _ => return Err(item.expected("a number or a formula in quotes")),
        };
        Ok(Coefficient::described(expr, item.origin.clone(), || expression::canonical(text)))
    }

    /// The rows are plain numbers, or formulas of those, since a definition may be a table.
    fn lookup(&self, item: &Item) -> Result<Tabulated> {
        if let Some(known) = self.tables.borrow().get(&item.origin.key) {
            return Ok(known.clone());
        }
        let plain = Self::new(self.folder);
        let table = lookup::read(&Table::lookup(item)?, |row| plain.numbers(row), |file| self.path(file))?;
        self.tables.borrow_mut().insert(item.origin.key.clone(), table.clone());
        Ok(table)
    }

    /// The components of `{ file = ..., field = ... }`.
    pub fn field(&self, item: &Item) -> Result<Components> {
        let table = Table::field(item)?;
        let path = self.path(table.required("file", "\"flow.vtu\"")?)?;
        let name = table.required("field", "\"U\"")?.text()?;
        let scale = table.read("scale", |scale| self.number(scale))?.unwrap_or(self.mesh_scale);
        if scale <= 0.0 {
            return Err(item
                .origin
                .error(format_args!("the scale of its coordinates must be positive, not {scale:?}")));
        }
        let wanted = Wanted { name, support: table.read("data", choice)?, is_transient: self.is_transient };
        let checksum = stand_in(&path, &wanted);
        let data = self.open_once(path, wanted, scale, &item.origin)?;
        let count = data.components();
        let components = match table.read("component", |component| self.count(component))? {
            Some(chosen) if chosen < count => chosen..chosen + 1,
            Some(_) => return Err(item.origin.error(format_args!("the field has {count} components, counted from 0"))),
            None => 0..count,
        };
        let source: Arc<dyn External> = if scale == 1.0 { data } else { Arc::new(Scaled::new(data, scale)) };
        let coefficient = |component| {
            // The `#` keeps this from being read as a formula.
            let describe = || format!("field #{checksum}, component {component}, scale {scale:?}");
            Coefficient::described(Expr::external(source.clone(), component), item.origin.clone(), describe)
        };
        Ok(Components { values: components.map(coefficient).collect(), from_file: true, origin: item.origin.clone() })
    }

    fn open_once(&self, path: PathBuf, wanted: Wanted, scale: f64, origin: &Origin) -> Result<Arc<DataField>> {
        let mut fields = self.fields.borrow_mut();
        if let Some(known) =
            fields.iter().find(|field| (&field.path, &field.wanted, field.scale) == (&path, &wanted, scale))
        {
            return Ok(known.data.clone());
        }
        let data = Arc::new(DataField::open(&path, wanted.clone()).map_err(|error| origin.error(error))?);
        fields.push(Field { path, wanted, scale, data: data.clone(), origin: origin.clone() });
        Ok(data)
    }

    /// All the fields that were opened.
    pub fn into_fields(self) -> Vec<Field> {
        self.fields.into_inner()
    }

    /// A number, or a formula with a constant value.
    pub fn number(&self, item: &Item) -> Result<f64> {
        if !matches!(item.value, Value::Integer(_) | Value::Float(_) | Value::Text(_)) {
            return Err(item.expected("a number"));
        }
        self.coefficient(item)?
            .expr
            .as_constant()
            .ok_or_else(|| item.origin.error("must be constant in space and time"))
    }

    pub fn count(&self, item: &Item) -> Result<usize> {
        let value = self.number(item)?;
        // A formula such as "0.3 / 0.1" misses its whole number by rounding.
        if value < 0.0 || (value - value.round()).abs() > 1e-12 * value {
            return Err(item.origin.error(format_args!("must be a whole number and not negative, but is {value:?}")));
        }
        Ok(value.round() as usize)
    }

    pub fn components<'i>(&self, whole: &Item, parts: impl IntoIterator<Item = &'i Item>) -> Result<Components> {
        let values = parts.into_iter().map(|part| self.coefficient(part)).collect::<Result<_>>()?;
        Ok(Components { values, from_file: false, origin: whole.origin.clone() })
    }

    pub fn numbers(&self, item: &Item) -> Result<Vec<f64>> {
        item.list("[0.5, 1]")?.iter().map(|number| self.number(number)).collect()
    }

    pub fn path(&self, item: &Item) -> Result<PathBuf> {
        let written = item.text()?;
        if written.contains(char::is_control) {
            return Err(item.origin.error(
                "a backslash within double quotes starts an escape; write a Windows path with `/`, or in single quotes",
            ));
        }
        if written.trim().is_empty() {
            return Err(item.origin.error("the path is empty"));
        }
        let (literal, portable) = (self.folder.join(&written), self.folder.join(written.trim().replace('\\', "/")));
        let path = if literal.exists() { literal } else { portable };
        match path.metadata() {
            Ok(_) => Ok(path),
            Err(cause) => Err(item.origin.error(format_args!(
                "cannot read {}: {cause}{}",
                path.display(),
                path_advice(&path, &written)
            ))),
        }
    }
}

/// The `of` of a table, and its formula.
fn argument(item: &Item) -> Result<(&Item, &str)> {
    match Table::lookup(item)?.required("of", "\"t\"")? {
        of @ Item { value: Value::Text(formula), .. } => Ok((of, formula)),
        of => Err(of.expected("a formula in quotes, such as \"t\" or \"u\"")),
    }
}

fn path_advice(path: &Path, written: &str) -> String {
    if matches!(written.as_bytes(), [_, b':', b'\\' | b'/', ..]) {
        return "; this is a Windows path with a drive letter, so give one relative to the case file".to_owned();
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let siblings = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.file_name());
    let mut names: Vec<_> = siblings.map(|name| name.to_string_lossy().into_owned()).collect();
    names.sort();
    match text::suggestion(&path.file_name().unwrap_or_default().to_string_lossy(), names.iter().map(String::as_str)) {
        none if none.is_empty() && Path::new(written).is_relative() => {
            "; paths are relative to the case file".to_owned()
        }
        advice => advice,
    }
}

fn syntax_error(item: &Item, error: SyntaxError) -> Error {
    item.origin.within(&item.text().unwrap_or_default(), error.span).error(error.message)
}

impl Choice for Support {
    fn all() -> impl Iterator<Item = (&'static str, Self)> {
        [("point", Self::Points), ("cell", Self::Cells)].into_iter()
    }
}

/// One of a few words, in any letter case.
pub fn choice<T: Choice>(item: &Item) -> Result<T> {
    let words = || T::all().map(|(word, _)| word);
    let choices = words().collect::<Vec<_>>().join(", ");
    let written = item.text().map_err(|_| item.expected(&format!("one of {choices}")))?;
    T::all().find(|(word, _)| *word == text::fold(&written)).map(|(_, value)| value).ok_or_else(|| {
        item.origin.error(format_args!("`{written}` is not one of {choices}{}", text::suggestion(&written, words())))
    })
}
