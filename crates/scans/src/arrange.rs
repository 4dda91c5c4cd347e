//! Chooses between the long and the wide view of a mesh, by what is to be read from it.

use super::columns::Finder;
use super::mapping::{Choices, Target, TargetOutputs};
use super::scan::Scan;

impl Scan {
    /// The other view, if it suits these choices and the present one does not.
    ///
    /// The last dimension makes rows if a position varies along it. Otherwise it makes the channels of a spectrum, and
    /// what was measured once at each point is not told once for each channel.
    pub fn rearranged(&self, target: &Target, choices: &Choices) -> Option<Scan> {
        let view = self.view.as_ref()?;
        let last = view.arrays.channel_dimension()?;
        let (long, is_wide) = (self.viewed(false), view.channels.is_some());
        let finder = Finder::new(&long);
        // None for a name that the long view lacks.
        let spans_last = |name: &str| {
            let column = *finder.matches(name.trim()).first()?;
            Some(long.view.as_ref()?.field(column).dimensions.contains(&last))
        };
        let positions: Vec<Option<bool>> = match &choices.x {
            Some(list) => self.names_in(list).into_iter().take(target.inputs.len()).map(spans_last).collect(),
            None => target.inputs.iter().map(|input| spans_last(&input.name)).collect(),
        };
        if positions.contains(&Some(true)) || choices.channel.as_deref().and_then(spans_last) == Some(true) {
            return is_wide.then_some(long);
        }
        let values: Vec<Option<bool>> = match (&choices.y, &target.outputs) {
            (_, TargetOutputs::Axis { .. }) => vec![None],
            (Some(list), outputs) => self.names_in(list).into_iter().take(outputs.count()).map(spans_last).collect(),
            (None, TargetOutputs::Tasks(names)) => names.iter().map(|name| spans_last(name)).collect(),
        };
        // A lone output that no column is named after is the signal, which spans every dimension.
        let is_signal = choices.y.is_none() && target.outputs.count() == 1 && values == [None];
        let wide = !is_wide && !is_signal && !values.contains(&Some(true));
        // A name that neither view has is best refused with the columns that the preview shows.
        let has_positions = |wide: &Scan| match &choices.x {
            Some(list) => {
                self.names_in(list).into_iter().take(target.inputs.len()).all(|name| wide.column(name.trim()).is_ok())
            }
            None => !positions.contains(&None),
        };
        wide.then(|| self.viewed(true)).filter(has_positions)
    }
}
