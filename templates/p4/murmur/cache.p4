// Each bank has a flow cache of {{ flow_cache }} lines. A flow that has a line is counted there, which takes
// BMv2 a fraction of the time that the sketch does, and moves to the sketch when it loses the line.
// The control plane adds the cache to the sketch.
//
// An entry is a key, and then the 16 bits of the mask of the sample that it was counted for.
typedef bit<{{ self.entry_bits() }}> ds_entry_t;
#define DS_LINES {{ self.lines() }}
{%- for family in families %}
DS_REGISTER({{ self.entry_bits() }})(DS_LINES) ds_{{ family.name }}_entries;
{%- endfor %}

// The top of a product with an odd number depends on all of the entry.
#define DS_LINE_OF(entry) (entry * {{ self.odd_factor() }})[{{ self.entry_bits() - 1 }}:{{ self.entry_bits() - flow_cache.ilog2() }}]

// Sets a bit<32>. Since the field is on both sides, p4c does not replace it by a new variable.
#define DS_SET(field, value) field = (bit<32>) (field ++ (value))

// The control plane cannot read an entry whole, so the first cells have a copy of each of its words.
#define DS_COPY(cells, word) \
    work.line = work.line + DS_LINES; \
    DS_SET(work.cell, word); \
    cells.write(work.line, work.cell)

// One packet in eight takes the line of its flow. This picks them so that no rhythm is left out.
#define DS_TAKES_LINE ((work.total * 0x9e3779b97f4b)[47:45] == 0)
