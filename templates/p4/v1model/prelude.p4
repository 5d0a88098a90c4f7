// For each of {{ max_taps }} taps and its two banks: the IPv4 and IPv6 packet totals, and each sketch.
// A probe reads {{ probe::CELLS }} cells from any index, so that many spare ones follow. They stay 0.
{%- if self.has_scopes() %}
// After the totals, each tap counts the packets that came to be marked with the bit already set.
#define DS_PREMARKED {{ 4 * max_taps }}
#define DS_TOTALS {{ 5 * max_taps }}
{%- else %}
#define DS_TOTALS {{ 4 * max_taps }}
{%- endif %}
{%- for family in families %}
#define {{ family.size_macro() }} {{ 2 * max_taps * family.cells }}
{%- endfor %}
register<bit<48>>(DS_TOTALS + {{ probe::CELLS }}) {{ TOTALS }};
{%- for family in families %}
register<bit<32>>({{ family.size_macro() }} + {{ probe::CELLS }}) {{ family.register }};
{%- endfor %}
{%- if rotates %}

// The low word of (high ++ low) >> n: Tofino's funnel shift.
#define DS_FUNNEL(result, high, low, n) result = (bit<32>) ((high ++ low) >> (n))
{%- endif %}
{%- if !crc %}

// The steps of MurmurHash3 (x86, 32 bits). A word is scrambled once for all the hashes.
#define DS_ROTATE(x, n) ((x) << n | (x) >> (32 - n))
#define DS_SCRAMBLE(word) (DS_ROTATE((word) * 0xcc9e2d51, 15) * 0x1b873593)
#define DS_MIX(h) (DS_ROTATE(h, 13) * 5 + 0xe6546b64)
#define DS_FINISH(h) \
    h = (h ^ h >> 16) * 0x85ebca6b; \
    h = (h ^ h >> 13) * 0xc2b2ae35; \
    h = h ^ h >> 16
{%- endif %}
