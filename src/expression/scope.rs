//! The names that a formula may use: the built-in ones, and definitions that refer to each other in any order.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::sync::Arc;

use super::token::{SyntaxError, Token, names, tokenize};
use super::{Expr, Lookup, Variable, parser};

/// What a name stands for.
#[derive(Clone, Debug)]
pub enum Definition<'a> {
    Formula(&'a str),
    /// A table, and the formula of its argument.
    Lookup(Arc<Lookup>, &'a str),
    Value(Expr),
}

/// Why the definition at `index` cannot stand.
#[derive(Clone, Debug)]
pub enum DefinitionError {
    Name { index: usize, message: String },
    Formula { index: usize, error: SyntaxError },
}

/// Names with their values.
#[derive(Clone, Debug)]
pub struct Scope(BTreeMap<String, Expr>);

impl Default for Scope {
    /// The built-in names alone.
    fn default() -> Self {
        let variables = Variable::NAMED.into_iter().map(|variable| (variable.name(), Expr::variable(variable)));
        let constants = ["pi", "π"].map(|name| (name, Expr::constant(PI)));
        Self(variables.chain(constants).map(|(name, value)| (name.to_owned(), value)).collect())
    }
}

impl Scope {
    /// The built-in names and `definitions`, whose names are distinct.
    pub fn new(definitions: &[(&str, Definition)]) -> Result<Self, DefinitionError> {
        let mut scope = Self::default();
        for (index, (name, _)) in definitions.iter().enumerate() {
            scope.check_name(name).map_err(|message| DefinitionError::Name { index, message })?;
        }
        let order = dependency_order(definitions)?;
        // With every name known from the start, a misspelt one can be matched to a later definition too.
        scope.0.extend(definitions.iter().map(|&(name, _)| (name.to_owned(), Expr::constant(f64::NAN))));
        for index in order {
            let (name, definition) = &definitions[index];
            let parse = |text| scope.parse(text).map_err(|error| DefinitionError::Formula { index, error });
            let value = match definition {
                Definition::Formula(text) => parse(text)?,
                Definition::Lookup(table, text) => Expr::lookup(Arc::clone(table), parse(text)?),
                Definition::Value(value) => value.clone(),
            };
            scope.0.insert((*name).to_owned(), value);
        }
        Ok(scope)
    }

    pub fn parse(&self, text: &str) -> Result<Expr, SyntaxError> {
        parser::parse(text, &self.0)
    }

    fn check_name(&self, name: &str) -> Result<(), String> {
        // The first release had no `erfcx`, so a case may have defined it.
        if self.0.contains_key(name) || (parser::is_function(name) && name != "erfcx") {
            Err(format!("`{name}` is built in and cannot be defined; choose another name"))
        } else if tokenize(name).is_ok_and(|tokens| tokens[0].0 == Token::Name(name)) {
            Ok(())
        } else {
            Err(format!("a formula could not use `{name}`: a name is a letter followed by letters, digits or `_`"))
        }
    }
}

/// The definitions' indices, each after those that it uses: a depth-first search on an explicit stack.
fn dependency_order(definitions: &[(&str, Definition)]) -> Result<Vec<usize>, DefinitionError> {
    #[derive(Clone, Copy)]
    enum State {
        New,
        OnPath(usize),
        Done,
    }
    let index_of: BTreeMap<_, _> = definitions.iter().enumerate().map(|(index, &(name, _))| (name, index)).collect();
    let mut pending: Vec<Vec<usize>> = (definitions.iter())
        .map(|(_, definition)| match definition {
            Definition::Formula(text) | Definition::Lookup(_, text) => {
                names(text).filter_map(|name| index_of.get(name).copied()).collect()
            }
            Definition::Value(_) => Vec::new(),
        })
        .collect();
    let mut states = vec![State::New; definitions.len()];
    let (mut order, mut path) = (Vec::new(), Vec::new());
    let mut roots = 0..definitions.len();
    loop {
        let next = match path.last() {
            Some(&current) => Vec::pop(&mut pending[current]),
            None => roots.next(),
        };
        match next.map(|index| (index, states[index])) {
            Some((_, State::Done)) => {}
            Some((index, State::New)) => {
                states[index] = State::OnPath(path.len());
                path.push(index);
            }
            Some((index, State::OnPath(start))) => {
                let cycle: Vec<_> = path[start..].iter().chain([&index]).map(|&link| definitions[link].0).collect();
                return Err(DefinitionError::Name { index, message: describe_cycle(cycle) });
            }
            None => {
                let Some(finished) = path.pop() else { return Ok(order) };
                states[finished] = State::Done;
                order.push(finished);
            }
        }
    }
}

fn describe_cycle(mut cycle: Vec<&str>) -> String {
    if cycle.len() > 12 {
        cycle.splice(8..cycle.len() - 2, ["..."]);
    }
    format!("`{}` is defined in terms of itself: {}", cycle[0], cycle.join(" -> "))
}
