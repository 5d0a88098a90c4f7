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
#define {{ family.size_macro() }} {{ self.cache_cells(family) + 2 * max_taps * family.cells }}
{%- endfor %}
#if V1MODEL_VERSION >= 20200408
#define DS_REGISTER(bits) register<bit<bits>, bit<32>>
#else
#define DS_REGISTER(bits) register<bit<bits>>
#endif
DS_REGISTER(48)(DS_TOTALS + {{ probe::CELLS }}) {{ TOTALS }};
{%- for family in families %}
DS_REGISTER(32)({{ family.size_macro() }} + {{ probe::CELLS }}) {{ family.register }};
{%- endfor %}
{%- if rotates && crc %}

// The low word of (high ++ low) >> n: Tofino's funnel shift.
#define DS_FUNNEL(result, high, low, n) result = (bit<32>) ((high ++ low) >> (n))
{%- endif %}
