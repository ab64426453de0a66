//! `sentences.csv`: what each listener's node made of each sentence. The predictor is trained on it.

use std::path::Path;

use quality::predictor::HARMS;

use super::{Outcome, RECORDINGS_START, as_text};

const HEADINGS: [&str; 7] =
    ["speaker", "listener", "frames", "start_s", "delay_ms", "predicted_pesq", "regression_pesq"];

impl Outcome {
    pub(super) fn save_sentences(&self, path: &Path) -> std::io::Result<()> {
        let mut table = csv::Writer::from_writer(audio::owner_only::create(path)?);
        table.write_record(HEADINGS.iter().chain(&HARMS))?;
        for (&(speaker, listener), sentences) in &self.log.sentences {
            for &(start, sentence) in sentences {
                let sites = [speaker, listener].map(|site| as_text(&self.scenario.sites[site]));
                let start = (start - RECORDINGS_START).as_secs();
                let figures =
                    [start, sentence.delay.as_ms(), sentence.listening_mos, sentence.regression_mos];
                let figures = figures.iter().chain(&sentence.harms).map(|figure| format!("{figure:.4}"));
                table.write_record(sites.into_iter().chain([sentence.frames.to_string()]).chain(figures))?;
            }
        }
        table.flush()
    }
}
