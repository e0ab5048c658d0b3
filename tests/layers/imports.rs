//! Finds which files of a crate name something that another defines. Tests and comments do not count.
//!
//! A name is followed through `use` to its definition. So a `mod.rs` that only hands on what its folder defines neither
//! imports nor is imported.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, ImplItem, Item, UseTree, Visibility};

type Names = Vec<String>;

/// For each file, as a path within `src`, the files that it imports.
pub type Imports = BTreeMap<String, BTreeSet<String>>;

pub fn imports(src: &Path) -> Imports {
    let mut modules = Modules::default();
    modules.read(src, Vec::new(), "lib.rs".into(), None);
    let mut imports = Imports::new();
    for (name, module) in &modules.0 {
        let named = module.paths.iter().filter_map(|path| modules.resolve(name, path));
        let handed_on = module.exports.iter().filter_map(|path| modules.resolve(name, path));
        let definers =
            named.filter(|found| found.is_item).chain(handed_on.filter(|found| !found.module.starts_with(name)));
        let files = definers.map(|found| modules.0[&found.module].file.clone()).filter(|file| *file != module.file);
        imports.entry(module.file.clone()).or_default().extend(files);
    }
    imports
}

/// What a module's text says. All its scopes are taken as one.
#[derive(Default)]
struct Module {
    file: String,
    children: Vec<(String, Option<Vec<Item>>)>,
    definitions: BTreeSet<String>,
    aliases: BTreeMap<String, Names>,
    globs: Vec<Names>,
    /// Those of `pub use`.
    exports: Vec<Names>,
    /// All others.
    paths: Vec<Names>,
}

/// A module, or an item in it.
struct Found {
    module: Names,
    is_item: bool,
}

#[derive(Default)]
struct Modules(BTreeMap<Names, Module>);

impl Modules {
    fn read(&mut self, src: &Path, name: Names, file: String, inline: Option<Vec<Item>>) {
        let items =
            inline.unwrap_or_else(|| syn::parse_file(&fs::read_to_string(src.join(&file)).unwrap()).unwrap().items);
        let mut module = Module { file, ..Module::default() };
        items.iter().for_each(|item| module.visit_item(item));
        for (child, inline) in std::mem::take(&mut module.children) {
            let name = [&name[..], &[child]].concat();
            let files = [".rs", "/mod.rs"].map(|ending| name.join("/") + ending);
            let file = files.into_iter().find(|file| src.join(file).exists());
            self.read(src, name, file.unwrap_or(module.file.clone()), inline);
        }
        self.0.insert(name, module);
    }

    /// `None` for what is not of this crate.
    fn resolve(&self, from: &[String], path: &[String]) -> Option<Found> {
        let mut found = Found { module: from.to_vec(), is_item: false };
        for (index, name) in path.iter().enumerate() {
            match name.as_str() {
                _ if found.is_item => break,
                "crate" => found.module.clear(),
                "super" => drop(found.module.pop()),
                "self" => {}
                "*" => found.is_item = true,
                _ => found = self.look_up(&found.module, name, index + 1 == path.len())?,
            }
        }
        Some(found)
    }

    /// A function may bear the name of a module. It is the function that ends a path.
    fn look_up(&self, within: &[String], name: &str, is_last: bool) -> Option<Found> {
        let (module, child) = (&self.0[within], [within, &[name.to_owned()]].concat());
        let child = self.0.contains_key(&child).then_some(Found { module: child, is_item: false });
        if child.is_some() && !is_last {
            child
        } else if module.definitions.contains(name) {
            Some(Found { module: within.to_vec(), is_item: true })
        } else if let Some(path) = module.aliases.get(name) {
            // In `use tempfile::tempfile`, the first is a crate.
            (path[0] != name || child.is_some()).then(|| self.resolve(within, path))?
        } else if child.is_some() || module.globs.iter().any(|glob| glob[0] == name) {
            child
        } else {
            let mut sources = module.globs.iter().filter_map(|glob| self.resolve(within, glob));
            sources.find_map(|source| (!source.is_item).then(|| self.look_up(&source.module, name, is_last))?)
        }
    }
}

impl Module {
    fn add_use(&mut self, tree: &UseTree, mut path: Names, is_public: bool) {
        let (last, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_use(&step.tree, path, is_public);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.add_use(tree, path.clone(), is_public));
            }
            UseTree::Glob(_) => {
                self.globs.push(path.clone());
                ("*".to_owned(), None)
            }
            UseTree::Name(name) => (name.ident.to_string(), None),
            UseTree::Rename(name) => (name.ident.to_string(), Some(name.rename.to_string())),
        };
        path.extend((last != "self").then_some(last));
        self.aliases.insert(alias.unwrap_or(path[path.len() - 1].clone()), path.clone());
        if is_public { &mut self.exports } else { &mut self.paths }.push(path);
    }

    /// The arguments of a macro have no syntax, so any words that `::` joins are taken as a path.
    fn add_tokens(&mut self, tokens: TokenStream) {
        let mut before = String::new();
        for token in tokens {
            match &token {
                TokenTree::Punct(mark) => {
                    before.push(mark.as_char());
                    continue;
                }
                TokenTree::Group(group) => self.add_tokens(group.stream()),
                TokenTree::Ident(word) => match self.paths.last_mut() {
                    Some(path) if before == "::" => path.push(word.to_string()),
                    _ if before == "." => {}
                    _ => self.paths.push(vec![word.to_string()]),
                },
                TokenTree::Literal(_) => {}
            }
            before.clear();
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item(&mut self, item: &Item) {
        let (attributes, name) = match item {
            Item::Const(item) => (&item.attrs, Some(&item.ident)),
            Item::Enum(item) => (&item.attrs, Some(&item.ident)),
            Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
            Item::Impl(item) => (&item.attrs, None),
            Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
            Item::Mod(item) => (&item.attrs, None),
            Item::Static(item) => (&item.attrs, Some(&item.ident)),
            Item::Struct(item) => (&item.attrs, Some(&item.ident)),
            Item::Trait(item) => (&item.attrs, Some(&item.ident)),
            Item::Type(item) => (&item.attrs, Some(&item.ident)),
            Item::Use(item) => (&item.attrs, None),
            _ => return visit::visit_item(self, item),
        };
        if is_for_tests(attributes) {
            return;
        }
        self.definitions.extend(name.map(ToString::to_string));
        match item {
            Item::Mod(item) => {
                self.children.push((item.ident.to_string(), item.content.clone().map(|(_, items)| items)))
            }
            Item::Use(item) => self.add_use(&item.tree, Vec::new(), !matches!(item.vis, Visibility::Inherited)),
            Item::Macro(item) => {
                // A macro may define types, as that of the report does.
                let words: Vec<_> = item.mac.tokens.clone().into_iter().map(|token| token.to_string()).collect();
                let types = words.windows(2).filter(|pair| ["struct", "enum"].contains(&pair[0].as_str()));
                self.definitions.extend(types.map(|pair| pair[1].clone()));
                self.visit_macro(&item.mac);
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        if !matches!(item, ImplItem::Fn(method) if is_for_tests(&method.attrs)) {
            visit::visit_impl_item(self, item);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_tokens(call.tokens.clone());
    }
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    let mut lists = attributes.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    lists.any(|list| list.path.is_ident("cfg") && list.tokens.to_string() == "test")
}
