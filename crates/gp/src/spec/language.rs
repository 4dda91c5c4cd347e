//! How a type of the language is read, printed and described: [`records!`] and [`choices!`] derive all three from one
//! declaration, whose doc comments become the schema's descriptions.

use serde_json::{Map, Value, json};

use crate::Result;
use crate::json::Node;

pub type Schemas = Map<String, Value>;

pub trait Spec: Clone {
    /// A null counts as left out.
    fn read(node: &Node) -> Result<Self>;

    /// JSON that reads as this again; null if it was left out.
    fn print(&self) -> Value;

    /// Its JSON schema. Those that it refers to by name are added to `schemas`.
    fn schema(schemas: &mut Schemas) -> Value;

    fn is_required() -> bool {
        Self::read(&Node::ABSENT).is_err()
    }
}

/// One of several kinds, written `{"name": options}`, or as the bare name if no option is needed.
pub trait Choice: Spec {
    fn name(&self) -> &'static str;
}

/// A reference to the schema called `name`, which is built when it is first met.
pub fn named(schemas: &mut Schemas, name: &str, doc: &str, build: impl FnOnce(&mut Schemas) -> Value) -> Value {
    if !schemas.contains_key(name) {
        // The placeholder ends the recursion of a type that contains itself.
        schemas.insert(name.to_owned(), Value::Null);
        schemas[name] = described(build(schemas), doc);
    }
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

pub fn described(mut schema: Value, doc: &str) -> Value {
    if !doc.is_empty() {
        schema["description"] = doc.trim().into();
    }
    schema
}

/// Objects with named fields. `struct A: B` also has the fields of `B`, as `base`. For each field, [`super::At`] gains
/// a method of that name.
macro_rules! records {
    ($($(#[doc = $doc:literal])* pub struct $name:ident $(: $base:ident)? {
        $($(#[doc = $field_doc:literal])* $field:ident: $type:ty),* $(,)?
    })*) => {$(
        $(#[doc = $doc])*
        #[derive(Debug, Clone, Default, PartialEq)]
        pub struct $name {
            $(pub base: $base,)?
            $($(#[doc = $field_doc])* pub $field: $type,)*
        }

        impl At<'_, $name> {
            $(pub fn base(&self) -> At<'_, $base> { At::new(&self.base, self.pointer()) })?
            $(pub fn $field(&self) -> At<'_, $type> { self.child(stringify!($field), &self.$field) })*
        }

        impl $name {
            fn field_names() -> Vec<&'static str> {
                [$($base::field_names(),)? vec![$(stringify!($field)),*]].concat()
            }

            fn read_fields(node: &$crate::json::Node) -> $crate::Result<Self> {
                Ok(Self { $(base: $base::read_fields(node)?,)? $($field: Spec::read(&node.get(stringify!($field)))?,)* })
            }

            fn print_fields(&self, fields: &mut Schemas) {
                $($base::print_fields(&self.base, fields);)?
                $(fields.insert(stringify!($field).to_owned(), self.$field.print());)*
            }

            fn describe_fields(schema: &mut serde_json::Value, schemas: &mut Schemas) {
                $($base::describe_fields(schema, schemas);)?
                $(let own = super::language::described(<$type>::schema(schemas), concat!($($field_doc),*));
                super::language::add_property(schema, stringify!($field), own, <$type>::is_required());)*
            }
        }

        impl Spec for $name {
            fn read(node: &$crate::json::Node) -> $crate::Result<Self> {
                node.only(&Self::field_names())?;
                Self::read_fields(node)
            }

            fn print(&self) -> serde_json::Value {
                let mut fields = Schemas::new();
                self.print_fields(&mut fields);
                fields.retain(|_, value| !value.is_null());
                fields.into()
            }

            fn schema(schemas: &mut Schemas) -> serde_json::Value {
                super::language::named(schemas, stringify!($name), concat!($($doc),*), |schemas| {
                    let mut schema = super::language::closed_object(!Self::is_required());
                    Self::describe_fields(&mut schema, schemas);
                    schema
                })
            }
        }
    )*};
}
pub(super) use records;

/// [`Choice`]s. The text after the type's name is what messages call it.
macro_rules! choices {
    (@options $options:ident $type:ty) => { $options };
    ($($(#[doc = $doc:literal])* pub enum $name:ident: $what:literal {
        $($(#[doc = $kind_doc:literal])* $kind:ident $(($type:ty))? = $word:literal),* $(,)?
    })*) => {$(
        $(#[doc = $doc])*
        #[derive(Debug, Clone, PartialEq)]
        #[allow(clippy::large_enum_variant)]
        pub enum $name { $($(#[doc = $kind_doc])* $kind $(($type))?,)* }

        impl super::Choice for $name {
            fn name(&self) -> &'static str {
                match self { $(Self::$kind { .. } => $word,)* }
            }
        }

        // A kind without options has `()` for them.
        #[allow(unused_parens, unused_variables)]
        impl Spec for $name {
            fn read(node: &$crate::json::Node) -> $crate::Result<Self> {
                let (name, options) = node.choice($what, &[$($word),*])?;
                $(if name == $word {
                    return <($($type)?)>::read(&options).map(|options| Self::$kind $((choices!(@options options $type)))?);
                })*
                unreachable!("the name came from that list")
            }

            fn print(&self) -> serde_json::Value {
                match self {
                    $(Self::$kind $((choices!(@options options $type)))? => {
                        super::language::print_choice($word, &[$(<$type>::print(options))?])
                    })*
                }
            }

            fn schema(schemas: &mut Schemas) -> serde_json::Value {
                super::language::named(schemas, stringify!($name), concat!($($doc),*), |schemas| {
                    super::language::choice_schema(vec![$({
                        let own = super::language::described(<($($type)?)>::schema(schemas), concat!($($kind_doc),*));
                        ($word, own, <($($type)?)>::is_required())
                    }),*])
                })
            }
        }
    )*};
}
pub(super) use choices;

pub fn closed_object(nullable: bool) -> Value {
    json!({ "type": if nullable { json!(["object", "null"]) } else { json!("object") }, "additionalProperties": false })
}

pub fn add_property(object: &mut Value, name: &str, schema: Value, required: bool) {
    object["properties"][name] = schema;
    if required {
        let others = object["required"].as_array().cloned().unwrap_or_default();
        object["required"] = others.into_iter().chain([name.into()]).collect();
    }
}

pub fn print_choice(name: &str, options: &[Value]) -> Value {
    match options {
        [options] if !options.is_null() && *options != json!({}) => json!({ name: options }),
        _ => name.into(),
    }
}

/// From each kind's name, the schema of its options, and whether it needs any.
pub fn choice_schema(kinds: Vec<(&str, Value, bool)>) -> Value {
    let bare: Vec<&str> = kinds.iter().filter(|kind| !kind.2).map(|kind| kind.0).collect();
    let mut object = json!({ "type": "object", "minProperties": 1, "maxProperties": 1, "additionalProperties": false });
    kinds.into_iter().for_each(|(name, options, _)| add_property(&mut object, name, options, false));
    if bare.is_empty() { object } else { json!({ "anyOf": [{ "type": "string", "enum": bare }, object] }) }
}

/// Implements [`Spec`] from the three functions written as closures.
macro_rules! spec {
    ($(<$generic:ident>)? for $type:ty, |$node:ident| $read:expr, |$own:ident| $print:expr, |$schemas:pat_param| $schema:expr) => {
        impl$(<$generic: Spec>)? Spec for $type {
            fn read($node: &$crate::json::Node) -> $crate::Result<Self> { $read }
            fn print(&self) -> serde_json::Value { let $own = self; $print }
            fn schema($schemas: &mut Schemas) -> serde_json::Value { $schema }
        }
    };
}
pub(super) use spec;

/// Lets serde store a type of the language inside a fit.
macro_rules! stored {
    ($($type:ty),*) => {$(
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                self.print().serialize(serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                let value = serde_json::Value::deserialize(deserializer)?;
                Self::read(&$crate::json::Node::new(&value, "/model")).map_err(serde::de::Error::custom)
            }
        }
    )*};
}
pub(super) use stored;
