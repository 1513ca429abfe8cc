// One click drops an electrode that stays bad. The service has already judged it, so nothing is asked twice.

import { $, sameItems } from "./surface.js";

const MOST_OFFERS = 3;

export class DropOffers {
  #offered = [];

  constructor(controls) {
    this.controls = controls;
  }

  accept(channels = []) {
    const offered = channels.slice(0, MOST_OFFERS);
    if (sameItems(offered, this.#offered)) return;
    this.#offered = offered;
    $("offers").replaceChildren(...offered.map((channel) => this.#button(channel)));
  }

  #button(channel) {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: `Drop ${channel}` });
    const request = { request: "drop_channel", channel };
    button.onclick = () => this.controls.send(request, `drop ${channel}`, `${channel} dropped`);
    return button;
  }
}
