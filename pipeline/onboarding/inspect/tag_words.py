"""Words in historians' tags and file names, beyond those of headers. All are case-folded."""

from pipeline.readers.logs.log_words import word_set

FLOW_CODES = word_set("f ft fit fi fe fm fic fir fr flw fl qi qt port mid idm mdm flowmeter")
PRESSURE_CODES = word_set("pt pit pi pe pic pir pr prs pres psr pression pressao")
UNSIDED_CODES = word_set("pd hd ptu ptd pm pj ps")
"""Pressure codes whose last letter may mean a side or a difference, so the readings decide."""
DROP_CODES = word_set("pdt pdi pdit dpt dpi dpit")
TOTAL_CODES = word_set("fq fqi fqit fqt fiq")
"""ISA-5.1's letters, and the trade's abbreviations."""
UPSTREAM = word_set("ups upstr inl mon mte mont ing ingr ent entr ein eingang am pre before")
DOWNSTREAM = word_set(
    "dns dws dwn downstr outl usc sal jus aus ausgang av post after regulated reduced"
)
METERED = word_set("meter medidor contatore contador compteur hidrometro consumption usage")
"""Words that say that water is metered, but not whether as a rate or as a total."""

VALVE = word_set(
    """prv pcv pmv acv cv rv v valve valves valvola valvula vanne ventil vrp vrdp vr drv dmv
    riduttore riduttrice reductora redutora reducteur regulateur stabilisateur druckminderer
    druckminderventil druckreduzierventil reducing regulator"""
)
METER = word_set(
    """meter mag magflow magmeter emf sensor transmitter transducer logger gauge misuratore
    contatore sensore medidor contador caudalimetro macromedidor debitmetre compteur capteur
    zahler messung"""
)
FILLER = word_set(
    """value values val pv mean avg average rate reading readings meas measured measurement actual
    act inst instant instantaneous scaled eu ist aguas valore valor valeur
    wert messwert istwert mittelwert media medio moy moyenne misura medida mesure istantanea
    instantanea instantaneo instantane di de del della da do du en em la the of at stream side
    lato lado cote"""
)
"""Words that add nothing to a name."""
EXPORT_WORDS = word_set(
    """export exports exported data dati datos dados donnees daten log logs logger loggers historian
    scada telemetry trend trends history report dump extract raw file files part batch chunk
    week wk month day period block sheet table all csv timeseries series tags daily monthly weekly
    esportazione exportacion exportacao storico archive archivio drop drops
    winter summer autumn first second third latest earlier later previous"""
)
"""Words that say how readings were delivered, and not which valve they belong to."""
MEDIUM = word_set("water agua acqua eau wasser forward fwd net")
CHANNEL = word_set("ch chan channel ai analog analogue input col column tag point signal item var")
QUALIFIERS = word_set(
    """set sp setpoint setp spt setting target ref demanded limit alarm alm min max minimum maximum
    minima massima maxima minimo massimo maximo std stdev peak night mnf forecast predicted model
    consigna consigne soll sollwert cp cpp critical crit critico critique kritisch kritischer azp
    remote control schlechtpunkt level lvl lt lit livello nivel niveau fullstand temp temperature
    temperatura temperatur tt battery batt batteria bateria batterie volt volts voltage signal rssi
    position pos posizione posicion posicao stellung opening apertura abertura ouverture zt status
    state stato estado etat quality flag chlorine cl cloro chlore chlor turbidity ntu ph
    conductivity rain speed rpm power current reverse rev velocity bonnet pilot strainer filter
    pump pumps booster pompa bomba pompe pumpe suction delivery aspirazione mandata bypass"""
)
"""Words that mark a reading other than a valve's signals, unless they are part of a place name."""
