//! A survey's best channels, in the words of the stacks that take them.

use itertools::Itertools;
use serde::Serialize;

use crate::forecast::{ChannelUse, Survey};
use crate::track::Network;

/// A channel is as good as the best if it is busy for no more than this share of time longer. Chosen by judgement.
const MARGIN: f64 = 0.05;
/// The length of Contiki-NG's default hopping sequence.
const HOPPING_CHANNELS: usize = 4;
/// A BLE connection needs two channels, and to hop past a fade it should keep one in so many of those heard.
const LEAST_BLE_CHANNELS: usize = 2;
const BLE_CHANNELS_ONE_IN: usize = 4;
/// The channels that a stack's manual prefers, where one of them is good.
const ZIGBEE_CHANNELS: [u8; 4] = [11, 15, 20, 25];
const WIFI_CHANNELS: [u8; 3] = [1, 6, 11];
/// Higher ones are not allowed everywhere.
const LAST_WORLDWIDE_WIFI_CHANNEL: u8 = 11;

/// Lines to paste into one stack.
#[derive(Clone, Serialize)]
pub(crate) struct StackSetting {
    pub stack: &'static str,
    /// `802.15.4`, `wifi` or `ble`.
    pub network: String,
    pub channels: Vec<u8>,
    /// How many channels there were to choose from, and how busy the busiest of those chosen is.
    pub channels_heard: usize,
    pub busy: f64,
    pub text: String,
}

/// The settings for each network of which the survey ranks enough channels. Each names only channels that were heard.
pub(crate) fn settings(survey: &Survey) -> Vec<StackSetting> {
    let mut settings = Vec::new();
    let mut add = |stack, network: Network, channels: &[u8], text| {
        let (heard, channels) = (survey.ranking(network), channels.to_vec());
        let busy =
            heard.iter().filter(|row| channels.contains(&row.channel)).filter_map(|row| row.busy).fold(0.0, f64::max);
        let (network, busy) = (network.to_string(), (busy * 1e6).round() / 1e6);
        settings.push(StackSetting { stack, network, channels, channels_heard: heard.len(), busy, text });
    };
    let preferred =
        |good: &[u8], liked: &[u8]| good.iter().copied().find(|channel| liked.contains(channel)).unwrap_or(good[0]);

    let network = Network::Ieee802154;
    if let good @ [best, ..] = &good_channels(&survey.ranking(network), 1)[..] {
        let hops: Vec<u8> = good.iter().copied().take(HOPPING_CHANNELS).sorted().collect();
        let sequence = hops.iter().join(", ");
        add(
            "Contiki-NG",
            network,
            &hops,
            format!("#define TSCH_CONF_DEFAULT_HOPPING_SEQUENCE (uint8_t[]){{ {sequence} }}"),
        );
        let mask = mask_of(good);
        add(
            "OpenThread",
            network,
            good,
            format!("dataset channel {best}\ndataset channelmask {mask:#010x}\ndataset commit active"),
        );
        let channel = preferred(good, &ZIGBEE_CHANNELS);
        add("Zigbee2MQTT", network, &[channel], format!("advanced:\n  channel: {channel}"));
    }

    let mut ranking = survey.ranking(Network::Wifi);
    if ranking.iter().any(|row| row.channel <= LAST_WORLDWIDE_WIFI_CHANNEL) {
        ranking.retain(|row| row.channel <= LAST_WORLDWIDE_WIFI_CHANNEL);
    }
    if let good @ [_, ..] = &good_channels(&ranking, 1)[..] {
        let (channel, list) = (preferred(good, &WIFI_CHANNELS), good.iter().sorted().join(" "));
        add("hostapd", Network::Wifi, good, format!("channel={channel}\nchanlist={list}"));
    }

    let ranking = survey.ranking(Network::Ble);
    let good = good_channels(&ranking, LEAST_BLE_CHANNELS.max(ranking.len() / BLE_CHANNELS_ONE_IN));
    if good.len() >= LEAST_BLE_CHANNELS {
        let bytes = mask_of(&good).to_le_bytes()[..5].iter().map(|byte| format!("{byte:02x}")).join(" ");
        add("HCI LE Set Host Channel Classification", Network::Ble, &good, bytes);
    }
    settings
}

/// The best `least` of a ranking, and all that are about as good as those.
fn good_channels(ranking: &[&ChannelUse], least: usize) -> Vec<u8> {
    let limit = ranking.iter().take(least).filter_map(|row| row.busy).fold(0.0, f64::max) + MARGIN;
    let good = ranking.iter().take_while(|row| row.busy <= Some(limit));
    good.map(|row| row.channel).collect()
}

fn mask_of(channels: &[u8]) -> u64 {
    channels.iter().fold(0, |mask, channel| mask | 1 << channel)
}
