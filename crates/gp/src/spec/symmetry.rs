//! The operations under which a map is the same.

use serde_json::json;

use super::language::{choices, named, records, spec};
use super::{At, Hyper, Hypers, Named, On, Schemas, Spec, Whole};
use crate::json::{Node, unknown};

choices! {
    /// A choice of one. The group that the operations generate must close. A centre with a `start` is learned.
    pub enum Operation: "symmetry operation" {
        /// Reflects the named coordinates together, each about its value.
        Mirror(Named<Hyper>) = "mirror",
        Rotation(Rotation) = "rotation",
        Swap(On) = "swap",
        /// x ↦ center + rows·(x − center)
        Matrix(LinearMap) = "matrix",
        PointGroup(PointGroup) = "point_group",
        /// One vector of a lattice: the step along each named coordinate.
        Translation(Named<f64>) = "translation",
    }
}

records! {
    pub struct Rotation { on: On, order: Whole, center: Hypers }
    pub struct LinearMap { on: On, rows: Vec<Vec<f64>>, center: Hypers }
    /// The main axis is the third coordinate. On two, what the group does within their plane.
    pub struct PlacedGroup {
        name: GroupName,
        on: On,
        center: Hypers,
        /// In degrees, how far the group is turned about its main axis.
        angle: Option<f64>,
        /// In degrees, between the first two coordinates' axes; 90 by default, and 60 for a hexagonal h and k.
        axes_angle: Option<f64>,
    }
}

/// A map of Cartesian space.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Generator {
    /// A rotation of this order about the third axis.
    Turn(u8),
    /// The same, followed by the inversion.
    InvertedTurn(u8),
    /// A half turn about the first axis.
    Flip,
    /// Reverses the first coordinate.
    Mirror,
    /// The third of a turn about a cube's diagonal.
    Diagonal,
}

/// The crystallographic point groups by their Hermann–Mauguin symbols. Less its `Diagonal`, a cubic group's generators
/// give the subgroup that keeps the plane of the first two axes.
const POINT_GROUPS: [(&str, &[Generator]); 33] = {
    use Generator::*;
    const INVERSION: Generator = InvertedTurn(1);
    [
        ("1", &[Turn(1)]),
        ("-1", &[INVERSION]),
        ("2", &[Turn(2)]),
        ("m", &[Mirror]),
        ("2/m", &[Turn(2), INVERSION]),
        ("222", &[Turn(2), Flip]),
        ("mm2", &[Turn(2), Mirror]),
        ("2mm", &[Turn(2), Mirror]),
        ("mmm", &[Turn(2), Flip, INVERSION]),
        ("4", &[Turn(4)]),
        ("-4", &[InvertedTurn(4)]),
        ("4/m", &[Turn(4), INVERSION]),
        ("422", &[Turn(4), Flip]),
        ("4mm", &[Turn(4), Mirror]),
        ("-42m", &[InvertedTurn(4), Flip]),
        ("4/mmm", &[Turn(4), Flip, INVERSION]),
        ("3", &[Turn(3)]),
        ("-3", &[InvertedTurn(3)]),
        ("32", &[Turn(3), Flip]),
        ("3m", &[Turn(3), Mirror]),
        ("-3m", &[InvertedTurn(3), Flip]),
        ("6", &[Turn(6)]),
        ("-6", &[InvertedTurn(6)]),
        ("6/m", &[Turn(6), INVERSION]),
        ("622", &[Turn(6), Flip]),
        ("6mm", &[Turn(6), Mirror]),
        ("-6m2", &[InvertedTurn(6), Mirror]),
        ("6/mmm", &[Turn(6), Flip, INVERSION]),
        ("23", &[Turn(2), Flip, Diagonal]),
        ("m-3", &[Turn(2), Flip, INVERSION, Diagonal]),
        ("432", &[Turn(4), Flip, Diagonal]),
        ("-43m", &[InvertedTurn(4), Flip, Diagonal]),
        ("m-3m", &[Turn(4), Flip, INVERSION, Diagonal]),
    ]
};

/// A place in [`POINT_GROUPS`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct GroupName(usize);

spec!(for GroupName,
    |node| {
        let (name, mut known) = (node.text()?, POINT_GROUPS.iter().map(|own| own.0));
        known.clone().position(|own| own == name).map(Self).ok_or_else(|| unknown(node.pointer(), "point group", name, &mut known))
    },
    |own| json!(POINT_GROUPS[own.0].0),
    |schemas| named(schemas, "PointGroupName", "A Hermann–Mauguin symbol, with a minus for a bar.",
        |_| json!({ "type": "string", "enum": POINT_GROUPS.iter().map(|own| own.0).collect::<Vec<_>>() })));

impl GroupName {
    pub fn generators(self) -> &'static [Generator] {
        POINT_GROUPS[self.0].1
    }
}

/// Its name alone stands for the group about the origin of all inputs.
#[derive(Debug, Clone, PartialEq)]
pub struct PointGroup(pub PlacedGroup);

spec!(for PointGroup,
    |node| match node.value().is_string() {
        true => Spec::read(node).map(|name| Self(PlacedGroup { name, ..PlacedGroup::default() })),
        false => Spec::read(node).map(Self),
    },
    |own| own.0.print(),
    |schemas| json!({ "anyOf": [GroupName::schema(schemas), PlacedGroup::schema(schemas)] }));

/// A list of operations. A point group's name may stand for one of them, or for the list.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Operations(pub Vec<Operation>);

spec!(for Operations,
|node| {
    let read = |node: &Node| match node.value().as_str() {
        // A bare kind of operation is told what options it lacks.
        Some(name) if name.len() <= "6/mmm".len() && name != "swap" => Spec::read(node).map(Operation::PointGroup),
        _ => Spec::read(node),
    };
    let entries = if node.value().is_string() { vec![node.clone()] } else { node.list()? };
    entries.iter().map(read).collect::<crate::Result<_>>().map(Self)
},
|own| own.0.print(),
|schemas| {
    let (name, operation) = (GroupName::schema(schemas), Operation::schema(schemas));
    json!({ "anyOf": [name, { "type": "array", "items": { "anyOf": [operation, name] } }] })
});

impl Operations {
    /// Each lattice vector, with its place in the list.
    pub fn translations(&self) -> impl Iterator<Item = (usize, &Named<f64>)> {
        self.0.iter().enumerate().filter_map(|(index, own)| match own {
            Operation::Translation(vector) => Some((index, vector)),
            _ => None,
        })
    }
}
