// Each region's spectrum in decibels: smoothed enough to read, and its mean over a longer time to compare with.

const SMOOTHING = 0.3; // of a new message, at five a second
const BASELINE_MESSAGES = 150;

export class Rhythms {
  message = null;
  /** Changes when the regions, bins or features do. */
  layout = "";
  /** Changes with every spectrum. */
  version = 0;
  now = [];
  baseline = [];
  #count = 0;
  #rows = "";

  accept(message, valid) {
    const { session, labels, centres_m, frequencies_hz, features } = message;
    const layout = JSON.stringify([session, labels, centres_m, frequencies_hz, features]);
    // The learner changes the weights after every trial, and the regions' baselines outlast that.
    const rows = JSON.stringify([session, labels, frequencies_hz]);
    this.layout = layout;
    if (rows !== this.#rows) {
      this.#rows = rows;
      this.now = labels.map(() => new Float32Array(frequencies_hz.length));
      this.baseline = labels.map(() => new Float32Array(frequencies_hz.length));
      this.#count = 0;
    }
    this.message = message;
    this.version++;
    // An artifact must not stay in the baseline. Until there is valid signal, it follows the spectrum.
    const fast = this.#count ? SMOOTHING : 1;
    const slow = this.#count ? (valid ? 1 / Math.min(this.#count + 1, BASELINE_MESSAGES) : 0) : 1;
    if (valid) this.#count++;
    message.amplitude_uv.forEach((spectrum, row) => {
      const [now, baseline] = [this.now[row], this.baseline[row]];
      spectrum.forEach((amplitude, bin) => {
        const level = 20 * Math.log10(Math.max(amplitude, 1e-4));
        now[bin] += fast * (level - now[bin]);
        baseline[bin] += slow * (level - baseline[bin]);
      });
    });
  }

  /** The band of the feature with the largest weight. */
  get controlBand() {
    const features = this.message.features.toSorted((a, b) => Math.abs(b.weight) - Math.abs(a.weight));
    return features[0]?.band_hz ?? [8, 14];
  }

  /** Each region's change from its baseline in a band, in decibels. */
  change([low, high]) {
    const distances = this.message.frequencies_hz.map((hz) => Math.max(low - hz, hz - high, 0));
    const least = Math.min(...distances);
    const bins = distances.flatMap((distance, bin) => (distance === least ? [bin] : []));
    const mean = (levels) => bins.reduce((sum, bin) => sum + levels[bin], 0) / bins.length;
    return this.now.map((now, row) => mean(now) - mean(this.baseline[row]));
  }
}
