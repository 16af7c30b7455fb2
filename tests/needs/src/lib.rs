//! Tests that need real data or another program count as ignored where that is absent, never as passed.

use proc_macro::{Literal, TokenStream, TokenTree};

/// In place of `#[test]`, with a list of needs: `#[needs::test(real_data, tshark)]`. `build.rs` names them.
#[proc_macro_attribute]
pub fn test(needs: TokenStream, function: TokenStream) -> TokenStream {
    let mut attributes = String::from("#[test]");
    let needs = needs.to_string();
    let absent: Vec<_> = needs.split(',').map(str::trim).filter(|need| !is_met(need)).collect();
    if !absent.is_empty() {
        attributes += &format!("#[ignore = \"needs {}\"]", absent.join(" and "));
    }
    attributes.parse::<TokenStream>().unwrap().into_iter().chain(function).collect()
}

/// The folder of real recordings, as a string literal.
#[proc_macro]
pub fn real_data_folder(_: TokenStream) -> TokenStream {
    TokenTree::from(Literal::string(env!("REAL_DATA"))).into()
}

fn is_met(need: &str) -> bool {
    let found = env!("NEEDS").split(',').find_map(|entry| entry.strip_prefix(need)?.strip_prefix('='));
    found.unwrap_or_else(|| panic!("`{need}` is none of {}", env!("NEEDS"))) == "true"
}
