//! Universal kriging over the positions, for many ratios of signal to noise at once.
//!
//! Component j has the covariance Cⱼ = λⱼA + N with N diagonal, and the mean's basis H. Everything follows from the
//! bordered matrix Mⱼ = [0 Hᵀ; H Cⱼ]: with z = [h; λⱼk] at a point, the variance there is λⱼa − zᵀMⱼ⁻¹z. The lower
//! right block of Mⱼ⁻¹ is the precision Pⱼ.
//!
//! One eigendecomposition serves every j for the first readings, the *base*. Each later reading adds wwᵀ to each
//! Mⱼ⁻¹, in O(n²) a component, until there are so many that decomposing afresh is cheaper.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};

use crate::Result;
use crate::engine::new_lineage;
use crate::math::linalg::{add_product, product, symmetric_eigen};

/// Quantities to be predicted, a row each: their covariances k with the readings, and the mean's basis h.
pub struct Probe {
    pub cross: Array2<f64>,
    pub basis: Array2<f64>,
}

/// What the readings say of a [`Probe`], before it is weighed for any one component.
pub struct Reduced {
    basis: Array2<f64>,
    /// Gᵀk − ½GᵀAGh
    signal_lift: Array2<f64>,
    /// GᵀNGh
    noise_lift: Array2<f64>,
    /// φ = U(k − AGh)
    contrasts: Array2<f64>,
    /// wᵀz for each later reading, indexed [quantity, component].
    later: Vec<Array2<f64>>,
}

/// The least-squares fit of the mean's basis to readings with noise N.
#[derive(Clone)]
pub struct LeastSquares {
    /// Gᵀ = (HᵀN⁻¹H)⁺HᵀN⁻¹, which takes readings to coefficients.
    pub lift: Array2<f64>,
    /// Rows: the combinations of coefficients of which the readings say nothing.
    pub unknown: Array2<f64>,
    /// ln|HᵀN⁻¹H| over the others.
    pub log_determinant: f64,
}

impl LeastSquares {
    pub fn new(basis: ArrayView2<f64>, noise: ArrayView1<f64>) -> Result<Self> {
        let weighted = &basis / &noise.insert_axis(Axis(1));
        if basis.ncols() == 0 {
            return Ok(Self { lift: weighted.reversed_axes(), unknown: Array2::zeros((0, 0)), log_determinant: 0.0 });
        }
        let (sizes, directions) = symmetric_eigen(product(basis.t(), weighted.view()).view())?;
        let unknown = sizes.iter().take_while(|&&size| size <= 1e-12 * sizes[sizes.len() - 1]).count();
        let (sizes, known) = (sizes.slice(s![unknown..]), directions.slice(s![.., unknown..]));
        Ok(Self {
            lift: product((&known / &sizes).dot(&known.t()).view(), weighted.t()),
            unknown: directions.slice(s![.., ..unknown]).t().to_owned(),
            log_determinant: sizes.ln().sum(),
        })
    }

    /// How many coefficients the readings determine.
    pub fn rank(&self) -> usize {
        self.lift.nrows() - self.unknown.nrows()
    }
}

/// Rows U with UH = 0, UNUᵀ = I and UAUᵀ = diag(s), so that Pⱼ = UᵀΩⱼU with Ωⱼ = diag(1/(λⱼs + 1)).
#[derive(Clone)]
struct Base {
    vectors: Array2<f64>,
    spectrum: Array1<f64>,
    /// A row Ωⱼ for each component.
    inverses: Array2<f64>,
    mean: LeastSquares,
    /// GᵀA and GᵀN
    lifted: [Array2<f64>; 2],
}

#[derive(Clone)]
pub struct Spatial {
    /// It stays the same while the base does.
    pub lineage: u64,
    /// λ, as a column.
    strengths: Array2<f64>,
    base: Arc<Base>,
    /// For each later reading, a row w for each component.
    later: Vec<Arc<Array2<f64>>>,
    /// The diagonal of each Pⱼ, as a row.
    pub precisions: Array2<f64>,
    /// ln|det Mⱼ|, less a term that is the same for all.
    pub log_determinants: Array1<f64>,
}

impl Spatial {
    pub fn new(
        covariance: Array2<f64>,
        basis: ArrayView2<f64>,
        noise: ArrayView1<f64>,
        strengths: ArrayView1<f64>,
    ) -> Result<Self> {
        let (mean, strengths) = (LeastSquares::new(basis, noise)?, strengths.insert_axis(Axis(1)).to_owned());
        let lifted = [product(mean.lift.view(), covariance.view()), &mean.lift * &noise];
        let (spectrum, vectors) = contrasts(covariance, basis, noise, &mean)?;
        let inverses = (&strengths * &spectrum + 1.0).recip();
        Ok(Self::of(Base { vectors, spectrum, inverses, mean, lifted }, strengths))
    }

    /// With other λ, while no reading has been appended.
    pub fn with_strengths(self, strengths: ArrayView1<f64>) -> Self {
        let (strengths, base) = (strengths.insert_axis(Axis(1)).to_owned(), Arc::unwrap_or_clone(self.base));
        Self::of(Base { inverses: (&strengths * &base.spectrum + 1.0).recip(), ..base }, strengths)
    }

    fn of(base: Base, strengths: Array2<f64>) -> Self {
        Self {
            lineage: new_lineage(),
            precisions: product(base.inverses.view(), base.vectors.pow2().view()),
            log_determinants: -base.inverses.ln().sum_axis(Axis(1)),
            base: Arc::new(base),
            later: Vec::new(),
            strengths,
        }
    }

    /// How many numbers the base would determine if every λ were multiplied by `factor`: Σ λs/(λs + 1).
    pub fn determined(&self, factor: f64) -> f64 {
        self.base
            .inverses
            .fold(0.0, |sum, &inverse| sum + factor * (1.0 - inverse) / (factor * (1.0 - inverse) + inverse))
    }

    pub fn len(&self) -> usize {
        self.precisions.ncols()
    }

    /// How many readings came after the base.
    pub fn appended(&self) -> usize {
        self.later.len()
    }

    /// Whether to [`Self::append`] so many readings. Past this, a variance would cost several times what it need.
    pub fn has_room(&self, count: usize) -> bool {
        let base = self.base.vectors.ncols();
        self.base.mean.unknown.is_empty() && (self.later.len() + count) * self.strengths.len().max(4) <= 2 * base
    }

    /// Adds a reading with this `noise`. `cross` ends with its own entry of A.
    pub fn append(&mut self, cross: ArrayView1<f64>, basis: ArrayView1<f64>, noise: f64) {
        let (components, size) = (self.strengths.len(), self.len());
        let basis = basis.broadcast((components, basis.len())).expect("a row can be repeated");
        let links = concatenate![Axis(1), basis, &self.strengths * &cross.slice(s![..size])];
        let solved = self.solve(links.view());
        let left = &self.strengths.column(0) * cross[size] - (&links * &solved).sum_axis(Axis(1));
        let variances = left.mapv(|left| left.max(0.0) + noise);
        self.log_determinants += &variances.ln();
        let mut row = Array2::ones((components, links.ncols() + 1));
        row.slice_mut(s![.., ..-1]).assign(&-solved);
        row /= &variances.sqrt().insert_axis(Axis(1));
        let mut precisions = row.slice(s![.., basis.ncols()..]).pow2();
        precisions.slice_mut(s![.., ..size]).scaled_add(1.0, &self.precisions);
        self.precisions = precisions;
        self.later.push(Arc::new(row));
    }

    /// Mⱼ⁻¹ times row j.
    pub fn solve(&self, rows: ArrayView2<f64>) -> Array2<f64> {
        let Base { vectors, inverses, mean, lifted: [signal, noise], .. } = self.base.as_ref();
        let (terms, end) = (mean.lift.nrows(), mean.lift.nrows() + vectors.ncols());
        let (wanted, values) = (rows.slice(s![.., ..terms]), rows.slice(s![.., terms..end]));
        let rest = &values - product(wanted, signal.view()) * &self.strengths;
        let mut weights = product(wanted, mean.lift.view());
        add_product(weights.view_mut(), 1.0, (product(rest.view(), vectors.t()) * inverses).view(), vectors.view());
        let coefficients = product(values, mean.lift.t())
            - product(weights.view(), signal.t()) * &self.strengths
            - product(weights.view(), noise.t());
        let mut solved = Array2::zeros(rows.dim());
        solved.slice_mut(s![.., ..terms]).assign(&coefficients);
        solved.slice_mut(s![.., terms..end]).assign(&weights);
        for later in &self.later {
            for ((w, row), mut sum) in later.outer_iter().zip(rows.outer_iter()).zip(solved.outer_iter_mut()) {
                sum.slice_mut(s![..w.len()]).scaled_add(w.dot(&row.slice(s![..w.len()])), &w);
            }
        }
        solved
    }

    pub fn reduce(&self, probe: &Probe) -> Reduced {
        let Base { vectors, mean, lifted: [signal, noise], .. } = self.base.as_ref();
        let (basis, cross) = (probe.basis.view(), probe.cross.slice(s![.., ..vectors.ncols()]));
        let mut rest = cross.to_owned();
        add_product(rest.view_mut(), -1.0, basis, signal.view());
        Reduced {
            basis: probe.basis.clone(),
            signal_lift: 0.5 * (product(cross, mean.lift.t()) + product(rest.view(), mean.lift.t())),
            noise_lift: product(basis, product(noise.view(), mean.lift.t()).view()),
            contrasts: product(rest.view(), vectors.t()),
            later: self.later_links(probe, 0).collect(),
        }
    }

    /// wᵀz for the later readings from `first` on, indexed [quantity, component]. Its square is the variance that
    /// the reading takes away.
    pub fn later_links(&self, probe: &Probe, first: usize) -> impl Iterator<Item = Array2<f64>> {
        self.later[first..].iter().map(|rows| {
            let (on_basis, on_cross) = rows.view().split_at(Axis(1), probe.basis.ncols());
            let mut links = product(probe.cross.slice(s![.., ..on_cross.ncols()]), on_cross.t());
            links *= &self.strengths.t();
            add_product(links.view_mut(), 1.0, probe.basis.view(), on_basis.t());
            links
        })
    }

    /// The posterior covariance of each quantity of `a` with the same row of `b`, indexed [row, component].
    pub fn paired(&self, a: &Reduced, b: &Reduced, prior: ArrayView1<f64>) -> Array2<f64> {
        let dots = |a: &Array2<f64>, b: &Array2<f64>| (a * b).sum_axis(Axis(1)).insert_axis(Axis(1));
        let signal = &prior.insert_axis(Axis(1)) - dots(&a.basis, &b.signal_lift) - dots(&a.signal_lift, &b.basis);
        let explained = product((&a.contrasts * &b.contrasts).view(), self.base.inverses.t());
        let strengths = self.strengths.t();
        let of_base = (&signal - &(explained * strengths)) * strengths + dots(&a.noise_lift, &b.basis);
        a.later.iter().zip(&b.later).fold(of_base, |left, (a, b)| left - a * b)
    }

    /// Σⱼ mixⱼ × the posterior covariance of every quantity of `a` with every one of `b`.
    pub fn mixed(&self, a: &Reduced, b: &Reduced, prior: ArrayView2<f64>, mix: ArrayView1<f64>) -> Array2<f64> {
        let weighted = &mix * &self.strengths.column(0);
        let mut sum = &prior * weighted.sum();
        add_product(sum.view_mut(), -weighted.sum(), a.basis.view(), b.signal_lift.t());
        add_product(sum.view_mut(), -weighted.sum(), a.signal_lift.view(), b.basis.t());
        add_product(sum.view_mut(), mix.sum(), a.noise_lift.view(), b.basis.t());
        let inverse =
            product((weighted * self.strengths.column(0)).insert_axis(Axis(0)).view(), self.base.inverses.view());
        add_product(sum.view_mut(), -1.0, (&a.contrasts * &inverse).view(), b.contrasts.t());
        for (a, b) in a.later.iter().zip(&b.later) {
            add_product(sum.view_mut(), -1.0, (a * &mix).view(), b.t());
        }
        sum
    }

    /// Σⱼ λⱼPⱼ, while no reading has been appended.
    pub fn weighted_precision(&self) -> Array2<f64> {
        let inverse = product(self.base.inverses.t(), self.strengths.view());
        product((&self.base.vectors * &inverse).t(), self.base.vectors.view())
    }

    /// tr(PⱼA) for each component, while no reading has been appended.
    pub fn signal_traces(&self) -> Array1<f64> {
        self.base.inverses.dot(&self.base.spectrum)
    }
}

/// s and U, from the eigenvectors of N^−½ A N^−½ within the space that the mean does not reach.
fn contrasts(
    mut covariance: Array2<f64>,
    basis: ArrayView2<f64>,
    noise: ArrayView1<f64>,
    mean: &LeastSquares,
) -> Result<(Array1<f64>, Array2<f64>)> {
    if covariance.is_empty() {
        return Ok((Array1::zeros(0), covariance));
    }
    let root = noise.sqrt().insert_axis(Axis(1));
    covariance /= &root;
    covariance /= &root.t();
    // The projection on the mean's space is left · right.
    let (left, right) = (&basis / &root, &mean.lift * &root.t());
    let along = product(right.view(), covariance.view());
    add_product(covariance.view_mut(), -1.0, left.view(), along.view());
    let along = product(covariance.view(), left.view());
    add_product(covariance.view_mut(), -1.0, along.view(), right.view());
    // Giving that space a negative eigenvalue sorts it first, apart from contrasts that have no variance.
    let size = along.iter().chain(&covariance).fold(1e-100, |size: f64, entry| size.max(entry.abs()));
    add_product(covariance.view_mut(), -size, left.view(), right.view());
    let (spectrum, vectors) = symmetric_eigen(covariance.view())?;
    let mut rows = vectors.slice(s![.., mean.rank()..]).t().as_standard_layout().into_owned();
    rows /= &root.t();
    Ok((spectrum.slice(s![mean.rank()..]).mapv(|value| value.max(0.0)), rows))
}
